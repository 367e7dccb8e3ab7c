"""The parts of the track management, each by itself."""

from types import SimpleNamespace

import numpy as np
import pytest
from drawn_directions import PLACES, A, B, heard, make_rig
from hypothesis import given, settings
from hypothesis import strategies as st

from doa_tracking.filters import quadrature
from doa_tracking.geometry import angle_between
from doa_tracking.trackers.management import deleter
from doa_tracking.trackers.management.association import associate, unassociated
from doa_tracking.trackers.management.bank import Relocation
from doa_tracking.trackers.management.bearings import Bearings, Measurements
from doa_tracking.trackers.management.confirmation import confirm, required_evidence
from doa_tracking.trackers.management.identities import Identities
from doa_tracking.trackers.management.initiator import Initiator
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.rays import pack
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.region import Region
from doa_tracking.trackers.management.triangulation import triangulate
from doa_tracking.types import Ambiguity

OPEN = Region(np.full(3, -np.inf), np.full(3, np.inf))
seeded = settings(derandomize=True, max_examples=25, deadline=None)
seeds = given(st.integers(0, 10**6))


def rays_from(sources, rng, t=0.0):
    arrays = make_rig().arrays
    seen = [heard(t, array.name, array.pose, sources, rng, Ambiguity.NONE) for array in arrays]
    return pack(
        seen, {array.name: index for index, array in enumerate(arrays)}, 0.0, np.ones(len(arrays), "f")
    )


def associated(rays, places, priors=None):
    points = quadrature.spread(np.array(places), 0.1 * np.eye(3))
    return associate(rays, points, np.full(points.shape[:2], 1 / 32), priors or [1.0] * len(places), 0.0)


def bearings_of(place, origins):
    views = Bearings.blank(len(origins))._replace(origins=np.array(origins, float))
    scatter = np.tile((0.1, 0.1, 1e3), (len(origins), 1))
    return views._replace(coordinates=views.predict(place), scatter=scatter, counts=views.counts + 100)


def record_at(place, identity, *, evidence=200.0, t=0.0, known=True, origins=PLACES):
    fix = SimpleNamespace(anchor=0, covariance=0.01 * np.eye(3))
    residuals = SimpleNamespace(support=np.full(3, evidence / 3))
    belief = SimpleNamespace(known=known, bearings=bearings_of(place, origins), fix=fix, residuals=residuals)
    belief.origin = origins[0]
    record = TrackRecord.new(t, evidence, belief)
    record.id, record.mean, record.apart_at = identity, np.append(place, np.zeros(3)), t
    record.separation = 9.0
    return record


class TestAssociator:
    def test_candidates_go_to_the_track_that_they_point_at(self):
        association = associated(rays_from([A], np.random.default_rng(0)), [A, B])
        assert association.weights[:, :6, 0].mean() > 0.8
        assert association.weights[:, 6:].mean() < 0.1
        assert association.evidence[0] > 5 > 0 > association.evidence[1]

    @seeded
    @seeds
    def test_no_candidate_is_given_out_more_than_once(self, seed):
        rng = np.random.default_rng(seed)
        weights = associated(rays_from([A], rng), A + rng.normal(0, 0.4, (4, 3))).weights
        assert weights.min() >= 0 and weights.sum(-1).max() <= 1 + 1e-5

    def test_a_track_that_is_left_out_takes_nothing(self):
        association = associated(rays_from([A], np.random.default_rng(0)), [A], [0.0])
        assert not association.weights.any()
        assert np.ptp(association.likelihoods) == 0


class TestInitiator:
    def births(self, sources, tracked=()):
        initiator, rng = Initiator(OPEN), np.random.default_rng(0)
        for t in np.arange(40) / 20:
            rays = rays_from(sources, rng, t)
            association = associated(rays, tracked) if tracked else unassociated(rays)
            if birth := initiator.offer(t, rays, association, 8.0):
                yield birth

    def test_it_finds_where_the_rays_meet(self):
        birth = next(self.births([A]))
        assert np.linalg.norm(birth.position - A) < min(0.3, 2 * np.sqrt(birth.covariance.trace()))

    def test_it_finds_nothing_in_clutter_or_in_what_a_track_explains(self):
        assert not [*self.births([]), *self.births([A], tracked=[A])]

    def test_it_finds_the_source_beside_a_tracked_one(self):
        assert np.linalg.norm(next(self.births([A, B], tracked=[A])).position - B) < 0.4


class TestDeleter:
    def deleted(self, records, t):
        return deleter.deletions(records, Identities(), t, ManagementParams())

    def test_a_tentative_track_ends_sooner_than_a_confirmed_one(self):
        tentative, confirmed = record_at(A, None), record_at(B, 1)
        assert [self.deleted([tentative, confirmed], t) for t in (0.5, 2, 5)] == [
            set(),
            {tentative},
            {tentative, confirmed},
        ]

    def test_the_weaker_of_two_confirmed_duplicates_ends_after_a_while(self):
        records = [record_at(A, 1), record_at(A + np.array([0.1, 0, 0.4]), 2, evidence=150)]
        assert [self.deleted(records, t) for t in (0.55, 2.0)] == [set(), {records[1]}]

    def test_a_position_takes_over_from_the_bearing_that_it_lies_on(self):
        bearing = record_at(PLACES[0] + 3 * (A - PLACES[0]), 7, known=False, origins=PLACES[:1])
        position = record_at(A, None, evidence=30)
        assert self.deleted([bearing, position], 0.1) == {bearing}
        assert position.id == 7

    def test_the_longest_silent_give_way(self):
        records = [record_at(A, k + 1, t=t) for k, t in enumerate((3.0, 1.0, 2.0))]
        assert deleter.surplus(records, 2) == {records[1]}


class TestConfirmation:
    def test_what_may_be_a_reflection_must_prove_more(self):
        plain, one_sided, beside = (record_at(A, None) for _ in range(3))
        one_sided.belief.residuals.support, beside.closest = np.array([200.0, 0, 0]), 1.2
        assert (
            required_evidence(plain, 8, 0.0) == required_evidence(one_sided, 8, 1.0) == pytest.approx(8, 0.01)
        )
        assert min(required_evidence(each, 8, 0.0) for each in (one_sided, beside)) > 16

    @pytest.mark.parametrize(("speed", "gap", "same"), [(0, 0.5, True), (0, 2.5, False), (3, 2.5, True)])
    def test_a_source_returns_under_its_id_as_far_away_as_it_could_get(self, speed, gap, same):
        identities = Identities()
        old, new = record_at(A, identities.new()), record_at(A + np.array([0, gap, 0]), None, t=1.0)
        old.speed = speed
        identities.note(old)
        assert confirm([old, new], identities, 1.0, 0.0, ManagementParams()) == ({old} if same else set())
        assert new.id == (1 if same else 2)


class TestTriangulation:
    def fix(self, place, origins, sigma=0.01, near=(1.0, 1.0, 2.0)):
        bearings = bearings_of(place, origins)
        sigmas = np.tile((sigma, sigma, 1e3), (len(origins), 1))
        return triangulate(Measurements(bearings, sigmas, np.zeros(len(origins))), 0, np.array(near), OPEN)

    @seeded
    @seeds
    def test_exact_bearings_meet_at_the_source_wherever_the_search_starts(self, seed):
        rng = np.random.default_rng(seed)
        place = rng.uniform((0, 0, 2), (6, 5, 6))
        assert np.linalg.norm(self.fix(place, PLACES, 0.02).position - place) < 0.1
        assert np.linalg.norm(self.fix(place, PLACES, 0.002, place + 0.1).position - place) < 0.02

    def test_the_covariance_is_that_of_the_geometry(self):
        covariance = self.fix(np.array([0, 5.0, 0]), [(-1, 0, 0), (1, 0, 0)]).covariance
        # Each ray errs by 0.01 × √26 m, and they meet at an angle whose half has the tangent 1/5.
        assert covariance[2, 2] == pytest.approx(0.01**2 * 26 / 2, rel=0.15)
        assert covariance[1, 1] / covariance[0, 0] == pytest.approx(25, rel=0.25)

    def test_one_bearing_gives_its_ray_and_no_range(self):
        fix = self.fix(A, PLACES[:1])
        assert angle_between(fix.position - PLACES[0], A - PLACES[0]) < 1e-3
        assert fix.range_error > 10

    @seeded
    @seeds
    def test_truncation_agrees_with_samples(self, seed):
        rng = np.random.default_rng(seed)
        mean, root = np.array([rng.uniform(-1, 3), 50, 50]), 2 * np.eye(3) + rng.normal(0, 0.5, (3, 3))
        region = Region(np.zeros(3), np.full(3, 100.0))
        (log_mass,), (cut,), (covariance,) = region.truncate(mean[None], (root @ root.T)[None])
        samples = mean + rng.normal(size=(40000, 3)) @ root.T
        inside = samples[samples[:, 0] > 0.3]
        assert np.exp(log_mass) == pytest.approx(len(inside) / len(samples), abs=0.02)
        assert np.allclose(cut, inside.mean(0), atol=0.12)
        assert np.allclose(covariance, np.cov(inside.T), atol=0.4)


def test_a_relocation_keeps_the_bearing_and_its_rate_as_a_moving_array_sees_them():
    origin, array_velocity = PLACES[0], np.array([0.5, 0, 0])
    state = np.append(A, (0.1, 0.4, 0))
    move = Relocation(A, origin + 3 * (A - origin), 3 * np.eye(3), array_velocity, np.zeros((3, 3)))
    moved, covariance = move.apply(state, np.eye(6))
    for dt in (0.0, 2.0):
        before, after = (each[:3] + dt * (each[3:] - array_velocity) - origin for each in (state, moved))
        assert angle_between(before, after) < 1e-6
    assert np.allclose(covariance, 9 * np.eye(6))
