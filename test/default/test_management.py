"""The parts of the track management, each by itself."""

import numpy as np
import pytest
from drawn_directions import PLACES, A, B, heard, make_rig
from hypothesis import given, settings
from hypothesis import strategies as st

from doa_tracking.geometry import angle_between, unit
from doa_tracking.kernels.filtering import kalman_corrections
from doa_tracking.trackers.management.association import associate, vote_errors
from doa_tracking.trackers.management.beliefs import Beliefs
from doa_tracking.trackers.management.confirmation import expire
from doa_tracking.trackers.management.duplicates import GATE, bearing_variances, duplicates, separations
from doa_tracking.trackers.management.evidence import Echoes, newcomer_leads, step_evidence
from doa_tracking.trackers.management.identities import assign
from doa_tracking.trackers.management.initiator import Initiator, Step
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.modes import modes
from doa_tracking.trackers.management.ranging import range_errors
from doa_tracking.trackers.management.rays import Views, pack
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.region import Region
from doa_tracking.trackers.management.riders import Relocation
from doa_tracking.trackers.management.sightlines import sightlines
from doa_tracking.types import Ambiguity

OPEN = Region(np.full(3, -np.inf), np.full(3, np.inf))
ROOM = Region(np.zeros(3), np.array([6.0, 5.0, 2.8]))
PARAMS = ManagementParams()
seeded = settings(derandomize=True, max_examples=25, deadline=None)
seeds = given(st.integers(0, 10**6))


def rays_from(sources, rng, t=0.0):
    arrays = make_rig().arrays
    seen = [heard(t, array.name, array.pose, sources, rng, Ambiguity.NONE) for array in arrays]
    return pack(seen, {array.name: index for index, array in enumerate(arrays)})


def views_at(origins):
    count = len(origins)
    bases, flags = np.tile(np.eye(3), (count, 1, 1)), np.zeros((2, count), bool)
    return Views(np.arange(count), np.array(origins, float), bases, *flags)


def dry_lines(places, views):
    shape = len(places), len(views.arrays)
    return sightlines(np.array(places, float), views, np.full((*shape, 3), 0.01), np.zeros(shape))


def associated(rays, places):
    lines = dry_lines(places, rays.views)
    zeros = np.zeros((*lines.distances.shape, 3))
    return associate(rays, vote_errors(rays, lines, zeros), zeros + 1, zeros + 0.002, np.ones(len(places)))


class TestAssociator:
    def test_votes_go_to_the_track_that_they_point_at(self):
        association = associated(rays_from([A], np.random.default_rng(0)), [A, B])
        assert association.weights[0, :, :6].mean() > 0.8
        assert association.weights[..., 6:].mean() < 0.1
        assert association.leading[0].sum() > 5 > 0 > association.leading[1].sum()

    @seeded
    @seeds
    def test_no_vote_is_given_out_more_than_once(self, seed):
        rng = np.random.default_rng(seed)
        weights = associated(rays_from([A], rng), A + rng.normal(0, 0.4, (4, 3))).weights
        assert weights.min() >= 0 and weights.sum(0).max() <= 1 + 1e-5


class TestInitiator:
    def births(self, sources, tracked=()):
        initiator, rng = Initiator(OPEN), np.random.default_rng(0)
        for t in np.arange(40) / 20:
            rays = rays_from(sources, rng, t)
            explained, untracked = np.ones_like(rays.strengths), rays.exponents @ rays.strengths.sum(1)
            if tracked:
                found = associated(rays, tracked)
                explained = found.ratios.sum(0) + 1 - found.shares.sum()
                untracked *= 1 - found.counts.sum()
            if birth := initiator.offer(Step(t, rays, explained, untracked, 0.0, np.zeros(3)), 8.0):
                yield birth

    def test_it_finds_where_the_rays_meet(self):
        assert np.linalg.norm(next(self.births([A])).position - A) < 0.3

    def test_it_finds_nothing_in_clutter_or_in_what_a_track_explains(self):
        assert not [*self.births([]), *self.births([A], tracked=[A])]

    def test_it_finds_the_source_beside_a_tracked_one(self):
        assert np.linalg.norm(next(self.births([A, B], tracked=[A])).position - B) < 0.4


class TestExistence:
    def test_among_echoes_no_single_frame_confirms_a_source_but_the_arrays_together_can(self):
        def evidence(count):
            leads = newcomer_leads(np.full((count, 1), 50.0), np.ones((1, count)), 1.0, np.zeros(count))
            return step_evidence(leads, 1.0).item()

        assert 0 < evidence(1) < evidence(2) < PARAMS.confirm_evidence < evidence(4)

    def test_among_echoes_leading_proves_less_and_most_of_all_beside_their_source(self):
        quiet, ringing, beside = (step_evidence(np.array(6.0), *each) for each in ((0, 0), (1, 0), (1, 3)))
        assert quiet > ringing + 1 > beside + 2

    def test_echoes_outlast_their_source_only_while_the_level_falls(self):
        def after(change_db):
            echoes = Echoes()
            echoes.hear(0.05, 0.4, -30.0)
            return echoes.hear(0.05, 0.0, -30.0 + change_db)

        assert after(-4) > 0.8 > 0.1 > after(4)

    def test_a_tentative_track_ends_sooner_than_a_confirmed_one(self):
        tentative, confirmed = TrackRecord(0, 0, 6.0), TrackRecord(0, 0, 200.0, id=1)
        ended = [expire([tentative, confirmed], t, PARAMS, rests=False) for t in (0.5, 2, 5)]
        assert ended == [[], [tentative], [tentative, confirmed]]

    def test_a_source_lies_dormant_for_longer_the_surer_it_was(self):
        faint, clear = TrackRecord(0, 0, 60.0, id=1), TrackRecord(0, 0, 900.0, id=2)
        ended = [expire([faint, clear], t, PARAMS, rests=True) for t in (5, 20, PARAMS.memory_s + 1)]
        assert ended == [[], [faint], [faint, clear]]
        assert clear.absence > 0

    def test_the_longest_silent_give_way(self):
        records = [TrackRecord(0, t, 200.0, id=k) for k, t in enumerate((3.0, 1.0, 2.0))]
        assert expire(records, 3.0, ManagementParams(max_sources=2), rests=True) == [records[1]]


class TestDuplicates:
    def separation(self, first, second, origins=PLACES, sigma=0.1):
        lines, count = dry_lines([first, second], views_at(origins)), len(origins)
        variances = bearing_variances(lines, np.tile(sigma**2 * np.eye(3), (2, 1, 1)), 0.004, 0.01)
        return separations(lines, variances, np.ones((2, count)), np.zeros((2, count)))[0, 1]

    def test_the_less_is_known_the_farther_apart_duplicates_may_be(self):
        other = A + np.array([0.6, 0, 0])
        assert self.separation(A, other) > GATE > self.separation(A, other, sigma=0.4)

    def test_places_on_one_ray_are_the_same_to_that_array_only(self):
        beyond = PLACES[0] + 2 * (A - PLACES[0])
        assert self.separation(A, beyond, PLACES[:1]) < 1e-3 < GATE < self.separation(A, beyond)

    def test_the_weaker_of_two_confirmed_duplicates_ends_after_a_while(self):
        def ended(t):
            records = [TrackRecord(0, t, 200.0 - k, id=k, apart_at=0.0) for k in (1, 2)]
            return [each.id for each in duplicates(records, np.array([A, A]), np.zeros((2, 2)), t, PARAMS)]

        assert (ended(0.5), ended(2.0)) == ([], [2])

    def test_a_position_takes_over_from_the_bearing_that_it_lies_on(self):
        bearing, position = TrackRecord(0, 0, 200.0, id=7), TrackRecord(0, 0, 30.0, ranged=True)
        assert duplicates([bearing, position], np.array([B, A]), np.zeros((2, 2)), 0.1, PARAMS) == []
        assert position.heir_of == 7

    def test_newcomers_get_the_ids_that_suit_them_all_and_none_beyond_the_gate(self):
        assert assign(GATE * np.array([[0.1, 0.2], [0.15, 5], [9, 9]])) == {0: 1, 1: 0}


class TestBeliefs:
    @seeded
    @seeds
    def test_corrections_are_those_of_the_information_form(self, seed):
        rng = np.random.default_rng(seed)
        root, rows, errors = rng.normal(size=(6, 6)), rng.normal(size=(4, 6)), rng.normal(size=4)
        prior, precisions = root @ root.T + np.eye(6), rng.uniform(0.1, 5, 4)
        found = kalman_corrections(prior[None, None], rows[None], errors[None, None], precisions[None])
        posterior = np.linalg.inv(np.linalg.inv(prior) + rows.T * precisions @ rows)
        assert np.allclose(prior - found[1][0, 0], posterior)
        assert np.allclose(found[0][0, 0], posterior @ rows.T @ (precisions * errors))

    @staticmethod
    def still_source(biases):
        """The covariance of a source heard exactly for long, as its biases' sigmas are changed on the way."""
        rays, beliefs, anchors = rays_from([A], np.random.default_rng(0)), Beliefs(3, False), np.zeros((1, 6))
        beliefs.add(A, np.eye(3))
        for sigma in biases:
            for _ in range(8):
                beliefs.weigh_biases(np.full((1, 3, 3), sigma), anchors)
                expected = beliefs.expect(rays, dry_lines([A], rays.views))
                beliefs.correct(expected, np.zeros((1, 3, 3)), np.full((1, 3, 3), 1e4), np.ones(1), anchors)
        return beliefs.covariance[0, :3, :3]

    def test_a_successor_takes_in_the_place_of_its_forerunner(self):
        beliefs, shift = Beliefs(1, False), np.array([0.01, 0.01, 0])
        beliefs.add(A, np.diag([0.01, 0.09, 0.04]))
        beliefs.add(A + shift, np.diag([0.09, 0.01, 0.04]))
        beliefs.inherit(1, 0, np.zeros((2, 6)))
        assert beliefs.mean[:, :3] == pytest.approx(np.array([A, A + shift * (0.1, 0.9, 0)]), abs=1e-4)
        assert beliefs.covariance[1].diagonal()[:3] == pytest.approx((0.009, 0.009, 0.02), rel=0.02)

    def test_no_averaging_removes_the_biases(self):
        rows = dry_lines([A], views_at(PLACES)).jacobians[0, :, :2].reshape(6, 3)
        triangulated = np.linalg.inv(rows.T @ rows / 0.05**2)
        assert self.still_source([0.05] * 3).trace() == pytest.approx(triangulated.trace(), rel=0.2)

    def test_a_bias_that_is_found_to_be_larger_takes_back_the_certainty(self):
        assert np.allclose(
            self.still_source([0.02, 0.08]), self.still_source([0.08, 0.08]), rtol=0.05, atol=1e-4
        )

    @pytest.mark.parametrize("dt", [0.01, 0.05, 1.0])
    def test_modes_switch_as_a_markov_chain_and_a_silent_source_never_sets_off_at_speed(self, dt):
        once, twice = (modes(0.2, False, each, 6).switches for each in (dt, 2 * dt))
        assert np.allclose(once @ once, twice)
        assert np.allclose(once.sum(2), 1)
        assert np.allclose(once[1, :2, 2:], 0)


class TestRange:
    def error(self, origins):
        lines, count = dry_lines([(0, 5.0, 0)], views_at(origins)), len(origins)
        variances = np.tile((1e-4, 1e-4, 1e6), (1, count, 1))
        return range_errors(lines, variances, np.ones((1, count)), [0], OPEN)[0]

    def test_its_error_is_that_of_the_geometry(self):
        # Two bearings err by 0.01 each, and differ by a parallax of 0.2.
        assert self.error([(-0.5, 0, 0), (0.5, 0, 0)]) == pytest.approx(0.01 * 2**0.5 / 0.2, rel=0.05)

    def test_one_bearing_gives_none(self):
        assert self.error([(0, 0, 0)]) > 10


class TestRegion:
    @seeded
    @seeds
    def test_truncation_agrees_with_samples(self, seed):
        rng = np.random.default_rng(seed)
        mean, root = np.array([rng.uniform(-1, 3), 50, 50]), 2 * np.eye(3) + rng.normal(0, 0.5, (3, 3))
        cut, covariance = Region(np.zeros(3), np.full(3, 100.0)).truncate(mean, root @ root.T, 0.0)
        samples = mean + rng.normal(size=(40000, 3)) @ root.T
        inside = samples[samples[:, 0] > 0]
        assert np.allclose(cut, inside.mean(0), atol=0.12)
        assert np.allclose(covariance, np.cov(inside.T), atol=0.4)

    @pytest.mark.parametrize("height", [0.1, 0.7, 1.4, 2.1, 2.7])
    @pytest.mark.parametrize("sigma", [0.05, 0.2, 0.4, 0.8])
    def test_the_prior_of_the_height_stays_honest_from_the_floor_to_the_ceiling(self, height, sigma):
        place = np.array([3.0, 2.5, height])
        mean, covariance = ROOM.lean(place, sigma**2 * np.eye(3), PLACES, 1.0)
        assert np.linalg.norm(mean - place) < 1.61 * np.sqrt(covariance.trace())
        assert abs(mean[2] - 1.4) <= abs(height - 1.4) + 1e-9


def test_a_relocation_keeps_the_bearing_and_its_rate_as_a_moving_array_sees_them():
    origin, array_velocity = PLACES[0], np.array([0.5, 0, 0])
    state = np.append(A, (0.1, 0.4, 0))
    move = Relocation(A, origin + 3 * (A - origin), 3 * np.eye(3), array_velocity, np.zeros((3, 3)))
    moved, covariance = move.apply(state, np.eye(6))
    for dt in (0.0, 2.0):
        before, after = (each[:3] + dt * (each[3:] - array_velocity) - origin for each in (state, moved))
        assert angle_between(before, after) < 1e-6
    assert np.allclose(covariance, 9 * np.eye(6))


@seeded
@seeds
def test_the_jacobians_are_the_slopes_of_the_angles(seed):
    rng, views = np.random.default_rng(seed), views_at(PLACES)
    place, nudge = A + rng.normal(0, 0.5, 3), 1e-5 * unit(rng.normal(size=3))
    lines = dry_lines([place, place + nudge], views)
    turns = np.einsum("acx,ax->ac", lines.axes[0, :, :2], lines.axes[1, :, 2])
    assert np.allclose(turns, lines.jacobians[0, :, :2] @ nudge, atol=1e-9)
    assert np.allclose(
        np.log(lines.distances[1] / lines.distances[0]), lines.jacobians[0, :, 2] @ nudge, atol=1e-9
    )
