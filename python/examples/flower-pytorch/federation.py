"""An ordinary Flower app. Only its strategy knows of the air."""

import task
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp

from airsum.flower import AirFedAvg

client = ClientApp()
server = ServerApp()


@client.train()
def train(message: Message, context: Context) -> Message:
    model = task.network()
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    bursts, labels = task.examples(320, seed=1 + int(context.node_config["partition-id"]))
    loss = task.train(model, bursts, labels)
    metrics = MetricRecord({"loss": loss, "num-examples": len(labels)})
    content = RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": metrics})
    return Message(content, reply_to=message)


@server.main()
def main(grid: Grid, context: Context) -> None:
    config, model, test = context.run_config, task.network(), task.examples(1000, seed=0)

    def evaluate(_round: int, arrays: ArrayRecord) -> MetricRecord:
        model.load_state_dict(arrays.to_torch_state_dict())
        return MetricRecord({"accuracy": task.accuracy(model, *test)})

    strategy = AirFedAvg(
        air=config["air"],
        snr_db=config["snr-db"],
        power_law=config["power-law"],
        upload=config["upload"],
        fraction_evaluate=0.0,
    )
    rounds = int(config["rounds"])
    result = strategy.start(grid, ArrayRecord(model.state_dict()), rounds, evaluate_fn=evaluate)
    print(f"Final accuracy: {result.evaluate_metrics_serverapp[rounds]['accuracy']:.3f}")
