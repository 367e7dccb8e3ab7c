"""One step's votes, taken in by the sources: into their places, their evidence, and their arrays' errors."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.association import (
    QUIET_PRIOR,
    associate,
    detection,
    frame_means,
    sureness,
    vote_errors,
)
from doa_tracking.trackers.management.evidence import newcomer_leads, step_evidence
from doa_tracking.trackers.management.initiator import Birth, Step
from doa_tracking.trackers.management.rays import Rays
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.sources import Sources

_SOUNDING, _RESUMING = -1.5, -4.5  # the log-odds that a step has an active source clearly, and a silent one
# With one array, a source that is doubted as an echo has no others to speak for it, and so is doubted less.
_UNCHECKED = 0.7
_SILENT_SIGMA = 0.15  # radians: a silent source that has gone farther is left for the initiator to find


def update(sources: Sources, t: float, dt: float, rays: Rays) -> tuple[Step, NDArray]:
    """What the sources leave for the initiator, and the (T, F, K) probability that each vote was each
    source's. `dt` is the time since the last step that had votes."""
    records, beliefs, hearing, arrays = sources.records, sources.beliefs, sources.hearing, rays.views.arrays
    votes = float(rays.exponents @ rays.strengths.sum(1))
    if not records:
        echoes = sources.echoes.hear(dt, 0.0, rays.level_db)
        step = Step(t, rays, np.ones_like(rays.strengths), votes, echoes, np.zeros(len(arrays)))
        return step, np.zeros((0, *rays.strengths.shape))
    flags = [(each.id is not None, each.is_active(t), each.clutter, each.absence) for each in records]
    confirmed, active, beside, absence = np.array(flags, float).T
    sounding, awake = confirmed * active, absence == 0
    silent, scatter, witnesses = (
        confirmed > sounding,
        hearing.scatter[:, arrays],
        hearing.witnesses[:, arrays],
    )
    expected = beliefs.expect(rays, sources.sightlines(rays.views))
    errors, spreads = vote_errors(rays, expected.lines, expected.offsets), expected.spreads.copy()
    spreads[silent, :, :2] = np.minimum(spreads[silent, :, :2], _SILENT_SIGMA**2)
    found = associate(rays, errors, scatter, spreads, np.maximum(sounding, QUIET_PRIOR * np.exp(-absence)))

    leads = found.leading.sum(1) - absence
    chances = 0.5 + 0.5 * np.tanh((leads + sounding * _SOUNDING + silent * _RESUMING) / 2)
    weights, sure = found.weights * detection(found.leading, witnesses)[..., None], sureness(found.weights)
    means = frame_means(rays, errors, scatter, weights, expected.spreads)
    own = beliefs.correct(expected, means.errors / sure, means.precisions * sure, chances, sources.anchors())
    hearing.note(rays, np.minimum(weights.sum(2), 1) * (chances * own)[:, None], means.usual, means.scatter)

    echoes = sources.echoes.hear(dt, float(found.nearness @ (sounding * own)), rays.level_db)
    echoes *= 1 - _UNCHECKED / len(sources.sensors.latest)
    unreached = echoes * (1 - (witnesses * (confirmed * awake)[:, None]).max(0))
    if not confirmed.all():
        steps = np.ones((1, len(arrays)))
        leads = np.where(confirmed, leads, newcomer_leads(found.leading.T, steps, echoes, unreached)[0])
    evidence = step_evidence(
        leads - confirmed * beside * echoes + silent * _RESUMING / 3, echoes * (1 - confirmed), beside
    )
    for record, each in zip(records, np.minimum(evidence, evidence * own).tolist(), strict=True):
        record.hear(t, dt, each)
    own = own * awake  # a dormant source that does not wake may still be found anew
    explained = (found.ratios * own[:, None, None]).sum(0) + 1 - found.shares @ own
    step = Step(t, rays, explained, votes * float(1 - found.counts @ own), echoes, unreached)
    return step, found.weights * own[:, None, None]


def start(sources: Sources, t: float, birth: Birth) -> TrackRecord:
    """Add a tentative source, and have it take in the votes that it was found by."""
    beliefs, hearing, rays = sources.beliefs, sources.hearing, birth.rays
    counts = np.bincount(rays.views.arrays, birth.weights.sum(1))
    record = TrackRecord(t, t, birth.evidence(), anchor=int(counts.argmax()))
    sources.add(record, birth.position)
    newest = np.eye(len(sources.records))[-1]
    weights = birth.weights * newest[:, None, None]
    for first in (True, False):  # the votes' sigmas come first, since the biases follow from them
        expected = beliefs.expect(rays, sources.sightlines(rays.views))
        errors, scatter = vote_errors(rays, expected.lines, expected.offsets), hearing.scatter
        means = frame_means(rays, errors, scatter[:, rays.views.arrays], weights, 0 * expected.spreads)
        if first:
            hearing.note(rays, np.minimum(weights.sum(2), 1), means.usual, np.ones_like(means.scatter))
            views = sources.sensors.views
            beliefs.weigh_biases(hearing.biases(sources.sightlines(views), views), sources.anchors())
    beliefs.correct(expected, means.errors, means.precisions, newest, sources.anchors())
    return record
