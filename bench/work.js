// The seeded work, which is the same for every system, and the check of its answers.
import { createHash } from 'node:crypto'

/** 32 bytes that follow from the parts. All keys, identities and choices come from here. */
export function seeded(...parts) {
  return createHash('sha256').update(parts.join('/')).digest()
}

/** A number in [0, 1) that follows from the parts. */
export function chance(...parts) {
  return seeded(...parts).readUInt32BE() / 2 ** 32
}

/** A key, a node to provide it, and another node. */
export function task({ net, seed, size }, scenario, index) {
  const provider = Math.floor(chance(seed, scenario, index, 'provider') * size)
  const other = (provider + 1 + Math.floor(chance(seed, scenario, index, 'other') * (size - 1))) % size
  return { name: `${scenario} key ${index}`, key: net.key(seeded(seed, scenario, index)), provider, other }
}

/** Turns a number in [0, 1) into a rank below `count`, by Zipf's law. */
export function zipf(count, exponent) {
  let total = 0
  const bounds = Array.from({ length: count }, (_, rank) => {
    total += (rank + 1) ** -exponent
    return total
  })
  return (draw) => bounds.findIndex((bound) => draw * total < bound)
}

export class WrongAnswerError extends Error {
  name = 'WrongAnswerError'
}

/** Looks a key up and times that. The answer must name all of `required`, and nobody outside `allowed()`. */
export async function checkedLookup(net, reader, { name, key }, required, allowed = () => required) {
  let first
  const start = performance.now()
  const answer = await net.lookup(reader, key, () => {
    first ??= performance.now()
  })
  const end = performance.now()
  const found = net.providersIn(answer)
  if (!required.every((node) => found.includes(node)) || !found.every((node) => allowed().includes(node))) {
    throw new WrongAnswerError(`node ${reader} was told that nodes [${found}] provide ${name}, and not [${required}]`)
  }
  return { first: (first ?? end) - start, complete: end - start, found }
}

export function verify(net, job) {
  return checkedLookup(net, job.other, job, [job.provider])
}
