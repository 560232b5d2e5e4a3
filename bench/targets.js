// What CUP is meant to achieve, judged from the runs without delay.

/** `ratio` divides the rival's figure by CUP's, or CUP's by the rival's where more is better. */
const against = (work, rival, least, figure, moreIsBetter = false) => ({
  work,
  rival,
  target: `${least}× ${rival}`,
  unit: '×',
  measure: (of) => (moreIsBetter ? figure(of('cup')) / figure(of(rival)) : figure(of(rival)) / figure(of('cup'))),
  meets: (ratio) => ratio >= least
})

const own = (work, target, unit, figure, meets) => ({ work, target, unit, measure: (of) => figure(of('cup')), meets })

const TARGETS = [
  against('Cold lookup, complete answer', 'kad-dht', 100, ({ cold }) => cold?.complete.p50),
  against('Cold lookup, complete answer', 'hyperdht', 1.5, ({ cold }) => cold?.complete.p50),
  against('Warm lookup', 'hyperdht', 200, ({ warm }) => warm?.p50),
  against('Provide, acknowledged', 'kad-dht', 50, ({ cold }) => cold?.provide.p50),
  against('Provide, acknowledged', 'hyperdht', 1, ({ cold }) => cold?.provide.p50),
  against('A change reaching every watcher', 'gossipsub', 3, ({ change }) => change?.p50),
  against('A change reaching every watcher', 'gossipsub-mesh', 3, ({ change }) => change?.p50),
  against('Zipf lookups, fewer bytes', 'kad-dht', 20, ({ zipf }) => zipf?.bytes),
  against('Zipf lookups, throughput', 'hyperdht', 5, ({ zipf }) => zipf?.perSecond, true),
  against('Many provides from one node', 'kad-dht', 10, ({ bulk }) => bulk?.perKey),
  own(
    'Refreshes in batches',
    '2 or more a write',
    ' a write',
    ({ refresh }) => refresh?.perWrite,
    (n) => n >= 2
  ),
  own(
    'An idle member',
    'under 1,000 B/s',
    ' B/s',
    ({ idle }) => idle?.bytes,
    (bytes) => bytes < 1000
  ),
  own(
    'A cached key with one entry',
    'under 2,000 B',
    ' B',
    ({ cached }) => cached?.heap,
    (bytes) => bytes < 2000
  )
]

/** Every target at every size. `measured` and `met` are null where a run that it needs was left out or failed. */
export function judge(runs, sizes) {
  return TARGETS.map(({ work, rival, target, unit, measure, meets }) => {
    const results = sizes.map((size) => {
      const of = (system) => runs.find((run) => run.system === system && run.size === size && run.delay === 0)
      const measured = measure((system) => of(system)?.results ?? {})
      return Number.isFinite(measured) ? { size, measured, met: meets(measured) } : { size, measured: null, met: null }
    })
    return { work, rival, target, unit, results }
  })
}
