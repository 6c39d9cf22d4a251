"""Households that are alike, pooled for the steps of a plan that are never applied.

A plan's size is then that of its first step, and a decision grows in line with the village.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from controllers.planning.horizon import BatteryState, Outlook, Schedule
from controllers.ride_through import BackupEnergy
from plant.arrays import Floats, Ints, Shared
from plant.village import Village

MAX_CLUSTERS = 12  # by equipment; position may split them further
POSITIONS = 10


class Clusters(Shared):
    def __init__(self, village: Village, cluster: Ints) -> None:
        self.cluster = np.unique(cluster, return_inverse=True)[1]
        self.members = np.bincount(self.cluster).astype(float)
        self.pools, homes = len(self.members) < len(village), np.arange(len(village))
        self.matrix = sparse.csr_array((np.ones(len(village)), (homes, self.cluster)))  # household by cluster
        self._sum = self.matrix.toarray() if len(self.members) <= MAX_CLUSTERS * POSITIONS else self.matrix
        ratings = ("pv_rated_w", "battery_wh", "battery_rating_w", "converter_w")
        summed: dict = {name: self.sum(getattr(village, name)) for name in ratings}
        # One household for each cluster. Its feeder means nothing.
        self.village = replace(village, households=tuple(map(str, range(len(self.members)))), **summed)

    @classmethod
    def alike(cls, village: Village, by_position: bool) -> "Clusters":
        """In the sizes of their batteries and converters, and if lines matter, in how far out they lie."""
        sizes = np.log2(
            np.array([village.battery_wh, village.battery_rating_w, village.converter_w]).T + 1e-3
        )
        width = 0.5
        while (
            cluster := np.unique(np.floor(sizes / width), axis=0, return_inverse=True)[1]
        ).max() >= MAX_CLUSTERS:
            width *= 1.5
        if by_position:
            feeder = village.feeder
            rank = np.argsort(
                np.argsort(feeder.rise_v(np.ones(len(village)))[feeder.household_bus], kind="stable")
            )
            cluster = cluster * POSITIONS + rank * POSITIONS // len(village)
        return cls(village, cluster)

    def sum(self, by_household: Floats) -> Floats:
        return by_household @ self._sum

    def pooled(self, outlook: Outlook) -> Outlook:
        """With a column for each cluster. Batteries that do not work are left out."""
        backup, own, works = outlook.backup, outlook.batteries, outlook.batteries.max_discharge_w > 0
        working = own._replace(ceiling_wh=own.ceiling_wh * works, below_wh=own.below_wh * works)
        flexible_w = self.sum(outlook.flexible_w)
        valued_w = self.sum(outlook.flexible_w * outlook.flexible_utility)
        return replace(
            outlook,
            pv_w=self.sum(outlook.pv_w),
            critical_w=self.sum(outlook.critical_w),
            flexible_w=flexible_w,
            flexible_utility=np.maximum(valued_w / np.maximum(flexible_w, 1e-9), 1.0),
            batteries=BatteryState(*self.sum(np.array(working))),
            backup=BackupEnergy(backup.need_wh, self.sum(backup.least_wh), self.sum(backup.most_wh)),
        )

    def joined(self, outlook: Outlook, first: Schedule, later: Schedule) -> Schedule:
        """One schedule by household, in which the members of a cluster share its work in proportion."""

        def shared(pooled: Floats, weight: Floats) -> Floats:
            return (pooled / np.maximum(self.sum(weight), 1e-12))[:, self.cluster] * weight

        seen = outlook.observation
        weights = {
            "discharge_w": seen.max_discharge_w,
            "charge_w": seen.max_charge_w,
            "reserve_w": seen.max_discharge_w,
            "pv_w": outlook.pv_w[1:],
            "flexible_w": outlook.flexible_w[1:],
            "critical_w": outlook.critical_w[1:],
        }
        steps: dict = {
            name: (getattr(first, name), shared(getattr(later, name), weight))
            for name, weight in weights.items()
        }
        steps |= {name: (getattr(first, name), getattr(later, name)) for name in ("grid_w", "extra_w")}
        whole: dict = {name: np.concatenate(parts) for name, parts in steps.items()}
        return Schedule(outlook, unkept=first.unkept, pooled=self.pools, **whole)
