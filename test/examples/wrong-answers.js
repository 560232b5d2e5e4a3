// Loaded before the benchmark, this makes CUP's lookups wrong in the way that WRONG names.
import { CupService } from '../../src/libp2p/cup-service.ts'

const { lookup } = CupService.prototype
const spoil = {
  missing: () => [],
  extra: (entries, { peerId }) => [...entries, { id: peerId }]
}[process.env.WRONG]

CupService.prototype.lookup = async function (...args) {
  const entries = await lookup.apply(this, args)
  return spoil(entries, this.components)
}
