"""The stubs of the services, which may share one address or run apart."""

from collections.abc import Callable
from typing import TypeVar

from grpc import Channel

from rotorwatch._calls import Caller
from rotorwatch._channel import Address, FilePath, Headers, open_channel
from rotorwatch.v1.detector_pb2_grpc import DetectorServiceStub
from rotorwatch.v1.farm_pb2 import Farm
from rotorwatch.v1.inference_pb2_grpc import InferenceServiceStub
from rotorwatch.v1.portfolio_pb2_grpc import PortfolioServiceStub
from rotorwatch.v1.registry_pb2 import GetFarmRequest
from rotorwatch.v1.registry_pb2_grpc import RegistryServiceStub

Stub = TypeVar("Stub")


class Services:
    def __init__(
        self,
        *,
        registry: Address,
        inference: Address,
        detector: Address,
        tls_ca: FilePath | None,
        headers: Headers,
        caller: Caller,
    ) -> None:
        self.caller = caller
        self._channels = {
            address: open_channel(address, tls_ca, headers) for address in {registry, inference, detector}
        }
        self._registry_address = registry
        self._other_addresses: dict[object, Address] = {
            InferenceServiceStub: inference,
            DetectorServiceStub: detector,
        }
        self.registry = self.stub(RegistryServiceStub)
        self.portfolio = self.stub(PortfolioServiceStub)
        self.inference = self.stub(InferenceServiceStub)
        self.detector = self.stub(DetectorServiceStub)

    def stub(self, kind: Callable[[Channel], Stub]) -> Stub:
        """Builds a stub. Every service except inference and the detector is at the registry's address."""
        return kind(self._channels[self._other_addresses.get(kind, self._registry_address)])

    def get_farm(self, farm: str) -> Farm:
        return self.caller.call(self.registry.GetFarm, GetFarmRequest(farm=farm)).farm

    def close(self) -> None:
        for channel in self._channels.values():
            channel.close()
