// What CUP is meant to achieve, and how its runs are held against that.
import { quantile } from './measures.js'

/** A figure is a scenario's name, and a function that finds a number in its result or in one of its rounds. */
const figure = (scenario, pick) => ({ scenario, pick })

/** The rival's figure over CUP's, or CUP's over the rival's where more is better. Without `least` it has no target. */
const against = (work, rival, least, { scenario, pick }, moreIsBetter = false) => ({
  work,
  rival,
  scenario,
  target: least === undefined ? undefined : `at least ${least}×`,
  unit: '×',
  measure: (ours, theirs) => (moreIsBetter ? pick(ours) / pick(theirs) : pick(theirs) / pick(ours)),
  meets: (ratio) => least === undefined || ratio >= least
})

const own = (work, { scenario, pick }, unit, target, meets) => ({ work, scenario, target, unit, measure: pick, meets })

const stretch = (work, of, most) => own(work, of, '', `at most ${most}`, (measured) => measured <= most)

/** The figures that are compared, by their mean or by their median. */
const figuresBy = (average) => ({
  complete: figure('cold', ({ complete }) => complete[average]),
  first: figure('cold', ({ first }) => first[average]),
  provide: figure('cold', ({ provide }) => provide[average]),
  warm: figure('warm', (warm) => warm[average]),
  change: figure('change', (change) => change[average]),
  start: figure('join', ({ first }) => first[average]),
  member: figure('join', ({ member }) => member[average])
})
const MEAN = figuresBy('mean')
const MEDIAN = figuresBy('p50')
const ZIPF_BYTES = figure('zipf', ({ bytes }) => bytes)
const ZIPF_RATE = figure('zipf', ({ perSecond }) => perSecond)
const BULK = figure('bulk', ({ mean }) => mean)
const LOOKUP_STRETCH = figure('cold', ({ complete }) => complete.stretch)
const CHANGE_STRETCH = figure('change', (change) => change.stretch)
const BATCHES = figure('refresh', ({ perWrite }) => perWrite)
const IDLE_BYTES = figure('idle', ({ bytes }) => bytes)
const KEY_HEAP = figure('cached', ({ heap }) => heap)

const COMPLETE = 'Cold lookup, complete answer'
const FIRST = 'Cold lookup, first result'
const PROVIDE = 'Provide, acknowledged'
const CHANGE = 'A change reaching every watcher'
const START = 'Start to the first answer'
const MEMBER = 'Start to an answer after joining'
const DHTS = ['kad-dht', 'hyperdht']

/** `complete` is the target against both DHTs, and `start` the one against hyperdht. */
const overSlowLinks = ({ complete, start }) => [
  ...DHTS.map((rival) => against(COMPLETE, rival, complete, MEAN.complete)),
  ...DHTS.map((rival) => against(FIRST, rival, undefined, MEAN.first)),
  ...DHTS.map((rival) => against(PROVIDE, rival, undefined, MEAN.provide)),
  ...['gossipsub', 'gossipsub-mesh'].map((rival) => against(CHANGE, rival, undefined, MEAN.change)),
  against(START, 'kad-dht', undefined, MEAN.start),
  against(START, 'hyperdht', start, MEAN.start),
  {
    ...against(`${START}, if hyperdht joins before it asks`, 'hyperdht', start, MEAN.start),
    measure: (ours, theirs) => theirs.member.mean / ours.first.mean
  },
  against(MEMBER, 'hyperdht', undefined, MEAN.member)
]

const BY_WORK = {
  [COMPLETE]: 'complete',
  'Warm lookup': 'warm',
  [PROVIDE]: 'provide',
  [CHANGE]: 'change',
  [START]: 'start'
}
const beside = (figures) =>
  Object.entries(BY_WORK).map(([work, name]) => against(work, 'baseline', undefined, figures[name]))

const TARGETS = {
  regions: [
    stretch('Cold lookup, over the direct round trip to the authority', LOOKUP_STRETCH, 1.35),
    stretch('A change, over the one-way delay to the farthest watcher', CHANGE_STRETCH, 2.2),
    ...overSlowLinks({ complete: 3 }),
    ...beside(MEAN)
  ],
  delay: [...overSlowLinks({ start: 1 }), ...beside(MEAN)],
  loopback: [
    against(COMPLETE, 'kad-dht', 100, MEDIAN.complete),
    against(COMPLETE, 'hyperdht', 1.5, MEDIAN.complete),
    against('Warm lookup', 'hyperdht', 200, MEDIAN.warm),
    against(PROVIDE, 'kad-dht', 50, MEDIAN.provide),
    against(PROVIDE, 'hyperdht', 1, MEDIAN.provide),
    against(CHANGE, 'gossipsub', 3, MEDIAN.change),
    against(CHANGE, 'gossipsub-mesh', 3, MEDIAN.change),
    against('Zipf lookups, fewer bytes', 'kad-dht', 20, ZIPF_BYTES),
    against('Zipf lookups, throughput', 'hyperdht', 5, ZIPF_RATE, true),
    against('Many provides from one node', 'kad-dht', 10, BULK),
    own('Refreshes in batches', BATCHES, ' a write', '2 or more a write', (count) => count >= 2),
    own('An idle member', IDLE_BYTES, ' B/s', 'under 1,000 B/s', (bytes) => bytes < 1000),
    own('A cached key with one entry', KEY_HEAP, ' B', 'under 2,000 B', (bytes) => bytes < 2000),
    ...beside(MEDIAN),
    against('Zipf lookups, throughput', 'baseline', undefined, ZIPF_RATE, true),
    against('Many provides from one node', 'baseline', undefined, BULK)
  ]
}

function judgeAt(size, { scenario, rival = 'cup', measure, meets }, runs) {
  const [ours, theirs] = ['cup', rival].map(
    (system) => runs.find((run) => run.system === system && run.size === size)?.results[scenario]
  )
  if (ours === undefined || theirs === undefined) return { size, measured: null, met: null }
  const measured = measure(ours, theirs)
  const rounds = (ours.rounds ?? []).map((round, index) => measure(round, theirs.rounds[index])).filter(Number.isFinite)
  const spread = rounds.length > 1 ? { spread: [quantile(rounds, 0.25), quantile(rounds, 0.75)] } : {}
  return { size, measured, met: meets(measured), ...spread }
}

/**
 * Every target of a part at every size. `measured` and `met` are null where a run that it needs was left out or failed.
 * `spread` has the quartiles of the same figure taken round by round.
 */
export function judge(part, runs, sizes) {
  return TARGETS[part].map((each) => {
    const { work, rival, target, unit } = each
    return { work, rival, target, unit, results: sizes.map((size) => judgeAt(size, each, runs)) }
  })
}
