import { readFileSync } from 'node:fs'

export const load = (name) =>
  JSON.parse(readFileSync(new URL(`../../protocols/vectors/${name}.json`, import.meta.url), 'utf8'))

export const bytes = (text) => new Uint8Array(Buffer.from(text, 'hex'))

export const hex = (data) => Buffer.from(data).toString('hex')

/** A receiver in the file's network, whose clocks stand still. */
export const inspectorFor = ({ network, nowMs }) => ({
  network,
  now: () => 0,
  time: () => nowMs,
  known: () => undefined,
  onDropped() {}
})
