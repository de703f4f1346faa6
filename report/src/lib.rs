//! Self-contained HTML reports and SVG plots for airsum.
