"""The noise that an earlier result measured, for a design or for probabilities."""

from pathlib import Path

from bstag.constellation import NoiseShape
from bstag.errors import InputError
from sim.results.link import LinkResult
from sim.results.stored import read_result


def measured_noise(result: LinkResult | str | Path) -> NoiseShape:
    """The noise that the detector of an earlier run or analysis was left with.

    Args:
        result: A result, its ``result.json`` or its folder.

    Returns:
        The noise's covariance in the Γ plane. Its ``snr_db`` is the SNR that goes with it.

    Examples:
        >>> import sim
        >>> result = sim.run(sim.load_scenario("ideal", {"channel.snr_db": 10, "symbols": 20_000}))
        >>> round(measured_noise(result).snr_db)
        10
    """
    data = result.to_json() if isinstance(result, LinkResult) else read_result(result)
    name = result.title if isinstance(result, LinkResult) else result
    if data.get("kind") != "link":
        raise InputError(f"{name} is a {data.get('kind')} result; give one of run or analyze")
    if data.get("capacity_kind") == "real":
        raise InputError(f"{name} is of magnitudes, which show one direction only; record I and Q")
    noise = data.get("noise")
    if not isinstance(noise, dict) or noise.get("covariance") is None:
        raise InputError(f"{name} does not hold the noise's shape; run it, or analyse it, again")
    return NoiseShape(noise["covariance"])
