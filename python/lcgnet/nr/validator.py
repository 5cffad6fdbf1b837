# SPDX-License-Identifier: GPL-3.0-or-later
"""Refuses a description whose keys are each in range, but do not fit together."""

import itertools

from lcgnet.nr.description import Uplink
from lcgnet.nr.dmrs import SYMBOLS


def check(uplink: Uplink) -> None:
    _check_symbols(uplink)
    _check_dmrs(uplink)
    _check_ports(uplink)
    _check_sharing(uplink)
    _check_room(uplink)


def _check_symbols(uplink: Uplink) -> None:
    """TS 38.214 table 6.1.2.1-1."""
    first, count = uplink.first_symbol, uplink.symbols
    given = f"the allocation has first_symbol = {first} and symbols = {count}"
    if first + count > SYMBOLS:
        raise ValueError(f"{given}, which runs past the slot's {SYMBOLS} symbols")
    if uplink.mapping_type == "A" and (first or count < 4):
        raise ValueError(
            f'{given}, but mapping type A starts at 0 and has at least 4; use mapping_type = "B"'
        )


def _check_dmrs(uplink: Uplink) -> None:
    """TS 38.211 clause 6.4.1.1.3."""
    dmrs, type_a = uplink.dmrs, uplink.mapping_type == "A"
    if dmrs.cdm_groups_without_data > dmrs.cdm_groups:
        raise ValueError("dmrs.cdm_groups_without_data is 3, but DM-RS type 1 has 2 CDM groups")
    if dmrs.length == 2 and dmrs.additional_position > 1:
        raise ValueError(
            f"dmrs.additional_position is {dmrs.additional_position}, "
            "but double-symbol DM-RS allows 0 or 1"
        )
    if type_a and dmrs.additional_position == 3 and dmrs.type_a_position == 3:
        raise ValueError("dmrs.additional_position = 3 needs dmrs.type_a_position = 2")
    least = dmrs.type_a_position + 2 if type_a else 5
    if dmrs.length == 2 and uplink.symbols < least:
        raise ValueError(
            f"this double-symbol DM-RS needs at least {least} symbols, "
            f"and the allocation has {uplink.symbols}"
        )


def _check_ports(uplink: Uplink) -> None:
    dmrs = uplink.dmrs
    for index, user in enumerate(uplink.users):
        if len(set(user.ports)) < user.layers:
            raise ValueError(f"user {index}'s ports clash: {list(user.ports)} has one twice")
        for port in user.ports:
            if port >= dmrs.ports:
                raise ValueError(
                    f"user {index} has port {port}, but DM-RS type {dmrs.config_type} of length "
                    f"{dmrs.length} has ports 0 to {dmrs.ports - 1}; type 2 of length 2 has 12"
                )
            if dmrs.cdm_group(port) >= dmrs.cdm_groups_without_data:
                raise ValueError(
                    f"user {index}'s port {port} lies in CDM group {dmrs.cdm_group(port)}, which "
                    f"carries data; set dmrs.cdm_groups_without_data = {dmrs.cdm_group(port) + 1}"
                )


def _check_sharing(uplink: Uplink) -> None:
    for (i, one), (j, other) in itertools.combinations(enumerate(uplink.users), 2):
        if one.rnti == other.rnti:
            raise ValueError(f"users {i} and {j} both have rnti {one.rnti}; each needs its own")
        if one.band.stop <= other.band.start or other.band.stop <= one.band.start:
            continue
        if one.band != other.band:
            raise ValueError(
                f"users {i} and {j} overlap in part, which is not supported: "
                "give them the same resource blocks, or separate ones"
            )
        if shared := set(one.ports) & set(other.ports):
            raise ValueError(
                f"users {i} and {j} clash: both have DM-RS port {min(shared)} "
                "on the same resource blocks"
            )


def _check_room(uplink: Uplink) -> None:
    elements = int(uplink.data_mask.sum())
    for index, user in enumerate(uplink.users):
        if elements <= user.overhead:
            raise ValueError(
                f"the allocation leaves user {index} no room for data beside the DM-RS and the "
                "overhead; give it more symbols, or lower dmrs.cdm_groups_without_data"
            )
        payload, coded = uplink.payload_bits[index], uplink.coded_bits[index]
        if coded <= payload:
            raise ValueError(
                f"user {index}'s allocation holds {coded} coded bits, too few for its "
                f"transport block of {payload}; give it more blocks or symbols"
            )
