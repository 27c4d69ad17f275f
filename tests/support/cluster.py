"""Three real brokers on loopback, with Kafka's own timeouts for a broker that is lost."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import confluent_kafka as kafka
from aiokafka.protocol.admin import AlterPartitionReassignmentsRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from confluent_kafka.admin import AdminClient

from stream_agg._service.kafka import connections
from stream_agg._service.kafka.aiokafka_fixes import send_request
from stream_agg._service.settings import Connection
from tests.support.broker import Broker
from tests.support.rig import wait_until

OFFSETS, TRANSACTIONS = "__consumer_offsets", "__transaction_state"

_SETTINGS = {
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    "broker.heartbeat.interval.ms": 2000,
    "broker.session.timeout.ms": 9000,
    "auto.leader.rebalance.enable": "false",
    # Defaults that real clusters have, and that must do no harm.
    "auto.create.topics.enable": "true",
    "log.retention.bytes": 2**30,
}


class Cluster:
    """Use it in a `with`, in place of a `Broker`. Each of `nodes` is a controller too."""

    replicas = 3

    def __init__(self, folder):
        self.nodes = {
            n: Broker(Path(folder, f"node-{n}"), settings=_SETTINGS | {"node.id": n})
            for n in (1, 2, 3)
        }
        voters = [
            f"{n}@{node.settings['controller.quorum.voters'].partition('@')[2]}"
            for n, node in self.nodes.items()
        ]
        for node in self.nodes.values():
            node.settings["controller.quorum.voters"] = ",".join(voters)
        self.address = ",".join(node.address for node in self.nodes.values())

    def __enter__(self):
        try:
            with ThreadPoolExecutor() as pool:
                list(pool.map(Broker.launch, self.nodes.values()))
            for node in self.nodes.values():
                node.wait_until_ready()
            # Asking for a group creates the topic of offsets, which takes all three brokers.
            # Asked by confluent-kafka's admin client at this point, that can crash the process.
            wait_until(lambda: not self._ask(FindCoordinatorRequest("any", 0)).error_code)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_error):
        for node in self.nodes.values():
            node.stop(kill=True)

    def topics(self):
        return self._admin().list_topics(timeout=60).topics

    def leader(self, topic, partition=0):
        return self.topics()[topic].partitions[partition].leader

    def wait_until_in_sync(self):
        def in_sync():
            partitions = [p for topic in self.topics().values() for p in topic.partitions.values()]
            return all(len(each.isrs) == len(each.replicas) for each in partitions)

        wait_until(in_sync)

    def move_leaders(self, topic):
        """Each to its next replica. For `OFFSETS` and `TRANSACTIONS`, that moves coordinators."""
        orders = {}
        for number, partition in self.topics()[topic].partitions.items():
            after = partition.replicas.index(partition.leader) + 1
            orders[number] = partition.replicas[after:] + partition.replicas[:after]
        changes = [(topic, [(number, order, {}) for number, order in orders.items()], {})]
        answer = self._ask(AlterPartitionReassignmentsRequest(30_000, changes, {}))
        assert not answer.error_code, answer
        admin, places = self._admin(), [kafka.TopicPartition(topic, number) for number in orders]

        def moved():
            admin.elect_leaders(kafka.ElectionType.PREFERRED, places).exception()
            found = self.topics()[topic].partitions
            return all(found[number].leader == order[0] for number, order in orders.items())

        wait_until(moved)

    def _ask(self, request):
        async def ask():
            async with connections.open_admin(Connection(self.address)) as admin:
                return await send_request(admin, request)

        return asyncio.run(ask())

    def _admin(self):
        """A new one each time, so that it is not waiting for a broker that has gone."""
        return AdminClient({"bootstrap.servers": self.address, "log_level": 0})
