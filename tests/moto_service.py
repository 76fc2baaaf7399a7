"""S3, as moto's server on loopback."""

from moto.server import ThreadedMotoServer

from tests.support import free_port


class Service:
    """Its objects outlast an outage, because they live in this process."""

    def __init__(self):
        self.port, self.server = free_port(), None

    def start(self):
        self.server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self.server.start()

    def stop(self):
        self.server.stop()
        self.server._server.server_close()
