"""The devices, channels and attributes of a Pluto just after power-up, and their XML."""

from collections import defaultdict
from xml.etree.ElementTree import Element, SubElement, tostring

from receiver.sources.pluto import facts

Key = tuple[str, str, str]
"""Device, place and name of an attribute, as iiod's commands spell them."""

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
RECEIVERS = RX, RX2 = "INPUT voltage0", "INPUT voltage1"
TRANSMITTERS = TX, TX2 = "OUTPUT voltage0", "OUTPUT voltage1"
RX_LO, TX_LO = "OUTPUT altvoltage0", "OUTPUT altvoltage1"
FIR = "INPUT out"
TONES = tuple(f"OUTPUT altvoltage{number}" for number in range(8))
"""Four for each transmitter."""

DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_CHANNEL_NAMES = {
    (PHY, RX_LO): "RX_LO",
    (PHY, TX_LO): "TX_LO",
    **{(DAC, TONES[n]): f"TX{n // 4 + 1}_{'IQ'[n // 2 % 2]}_F{n % 2 + 1}" for n in range(8)},
}
_SAMPLE_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}

_MODELS = {1: "ad9363a", 2: "ad9361"}  # by the number of channels
_LO_RANGES = {1: "[325000000 1 3800000000]", 2: "[70000000 1 6000000000]"}

# libiio validates the document, so it must declare its elements: children, then XML attributes.
_GRAMMAR = {
    "context": ("(context-attribute|device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|buffer-attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element|attribute)*", "id name type"),
    "scan-element": ("EMPTY", "index format"),
    **dict.fromkeys(("attribute", "buffer-attribute", "debug-attribute"), ("EMPTY", "name")),
}


def power_up_values(channels: int = 1) -> dict[Key, str]:
    """Every attribute. Those that follow from others are empty here."""
    rate = {"sampling_frequency": "", "sampling_frequency_available": ""}
    path = {**rate, "rf_bandwidth": "18000000", "filter_fir_en": ""}
    lo = {"frequency_available": _LO_RANGES[channels], "powerdown": "0"}
    buffer = {"length_align_bytes": "8", "watermark": "2048"}
    table: dict[tuple[str, str], dict[str, str]] = {
        (PHY, RX): {
            **path,
            "rf_bandwidth_available": "[200000 1 56000000]",
            "gain_control_mode": "slow_attack",
            "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
            "hardwaregain": "71.000000 dB",
            "hardwaregain_available": "",
            "rf_port_select": "A_BALANCED",
            "bb_dc_offset_tracking_en": "1",
            "rf_dc_offset_tracking_en": "1",
            "quadrature_tracking_en": "1",
        },
        (PHY, TX): {
            **path,
            "rf_bandwidth_available": "[200000 1 40000000]",
            "hardwaregain": "-10.000000 dB",
            "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
            "rf_port_select": "A",
        },
        (PHY, RX_LO): {**lo, "frequency": "2400000000"},
        (PHY, TX_LO): {**lo, "frequency": "2450000000"},
        (PHY, FIR): {"voltage_filter_fir_en": "0"},
        (PHY, ""): {
            "calib_mode": "auto",
            "calib_mode_available": "auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step",
            "ensm_mode": "fdd",
            "ensm_mode_available": "sleep wait alert fdd pinctrl pinctrl_fdd_indep",
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            "tx_path_rates": "",
        },
        (PHY, "DEBUG"): {"loopback": "0"},
        **{(DAC, f"OUTPUT voltage{n}"): rate for n in range(2 * channels)},
        **{(ADC, f"INPUT voltage{n}"): rate for n in range(2 * channels)},
        **{
            (DAC, place): {
                "frequency": "9279985",
                "phase": "90000" if number % 4 < 2 else "0",
                "raw": "1",
                "scale": "0.000000",
            }
            for number, place in enumerate(TONES[: 4 * channels])
        },
        (DAC, "BUFFER"): buffer,
        (ADC, "BUFFER"): buffer,
        (ADC, "DEBUG"): {"direct_reg_access": "0x0"},
    }
    if channels == 2:
        table[PHY, RX2], table[PHY, TX2] = table[PHY, RX], table[PHY, TX]
    return {
        (device, place, name): value
        for (device, place), values in table.items()
        for name, value in values.items()
    }


def context_xml(channels: int = 1) -> str:
    """The answer to iiod's PRINT."""
    root = Element("context", name="network", description="the virtual Pluto of bstag")
    attributes = {
        "hw_model": f"bstag virtual PlutoSDR Rev.C (emulated {_MODELS[channels].upper()})",
        "hw_serial": "virtual",
        "fw_version": "virtual",
        "ad9361-phy,model": _MODELS[channels],
        facts.VIRTUAL_ATTRIBUTE: "1",
    }
    for name, value in attributes.items():
        SubElement(root, "context-attribute", name=name, value=value)
    devices = {id_: SubElement(root, "device", id=id_, name=n) for id_, n in DEVICE_NAMES.items()}
    places = defaultdict(list)
    for device, place, name in power_up_values(channels):
        places[device, place].append(name)
    for (device, place), names in places.items():
        parent, tag = devices[device], "attribute"
        direction, _, channel = place.lower().partition(" ")
        if channel:
            parent = SubElement(parent, "channel", id=channel, type=direction)
            if (device, place) in _CHANNEL_NAMES:
                parent.set("name", _CHANNEL_NAMES[device, place])
            elif device in _SAMPLE_FORMATS:
                SubElement(
                    parent, "scan-element", index=channel[-1], format=_SAMPLE_FORMATS[device]
                )
        elif place:
            tag = f"{direction}-attribute"
        for name in names:
            SubElement(parent, tag, name=name)
    grammar = "".join(
        f"<!ELEMENT {tag} {children}>"
        f"<!ATTLIST {tag} {' '.join(f'{name} CDATA #IMPLIED' for name in names.split())}>"
        for tag, (children, names) in _GRAMMAR.items()
    )
    return f'<?xml version="1.0"?><!DOCTYPE context [{grammar}]>{tostring(root, "unicode")}'
