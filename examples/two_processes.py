"""One survival model, fitted by two processes that each hold half of the rows.

It stays on this machine. On a cluster, start `worker` once on each host, with the first one's
address.
"""

import multiprocessing
import socket
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jgamma import datasets, mle, survival

PROCESSES = 2


def log_likelihood(params: jax.Array, rows: jax.Array) -> jax.Array:
    (intercept, effect, log_sigma, q), (time, event, therapy) = params, rows.T
    mu = intercept + effect * therapy
    return survival.log_likelihood(time, mu, jnp.exp(log_sigma), q, event=event)


def worker(address: str, rank: int) -> tuple[np.ndarray, float]:
    jax.config.update("jax_enable_x64", True)
    # Without the last two, JAX listens on every interface and looks for a cluster.
    jax.distributed.initialize(
        address,
        PROCESSES,
        rank,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )
    trial = datasets.gbsg2()
    own = np.column_stack([trial["time"], trial["cens"], trial["horTh"] == "yes"])[rank::PROCESSES]
    mesh = jax.make_mesh((jax.device_count(),), ("rows",))
    rows = jax.make_array_from_process_local_data(NamedSharding(mesh, PartitionSpec("rows")), own)
    with jax.set_mesh(mesh):
        solution = jax.device_get(mle.maximize(log_likelihood, np.array([7.0, 0, 0, 0]), rows))
    jax.distributed.shutdown()
    return solution.params, float(solution.log_likelihood)


def main() -> list[tuple[np.ndarray, float]]:
    with socket.create_server(("127.0.0.1", 0)) as unused:
        address = f"127.0.0.1:{unused.getsockname()[1]}"
    with ProcessPoolExecutor(PROCESSES, multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(worker, [address] * PROCESSES, range(PROCESSES)))
    for rank, (params, value) in enumerate(results):
        print(f"process {rank}: log-likelihood {value:.6f} at {params.round(4)}")
    return results


if __name__ == "__main__":
    main()
