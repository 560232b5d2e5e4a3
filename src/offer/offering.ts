import type { Entry, SignedRecord } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Directory } from '../directory/directory.ts'
import type { Provider } from '../provider/provider.ts'
import type { Republishing } from '../provider/republishing.ts'
import { subjectOf } from './keys.ts'
import { Offers } from './offers.ts'
import type { Context, OfferEnvironment } from './part.ts'
import { Reads } from './reads.ts'
import { Revocations } from './revocations.ts'

export interface Offering {
  readonly offers: Offers
  readonly reads: Reads
  /** Why the directory must not take the record. */
  objection(record: SignedRecord): Failure | undefined
  onStored(entry: Entry): void
}

type Parts = { environment: OfferEnvironment; directory: Directory; provider: Provider; republishing: Republishing }

/** Instances, catalogs and owned keys, each made of the entries of several keys. */
export function createOffering(context: Context, { environment, directory, provider, republishing }: Parts): Offering {
  const revocations: Revocations = new Revocations(context, {
    inUse: (key) => offers.has(key) || directory.listings.has(key),
    onRevoked(key, revoked) {
      offers.endGrants(key, revoked)
      for (const entry of [...directory.all(key)]) if (revocations.objection(entry.record)) directory.end(entry)
    }
  })
  const offers = new Offers(context, { environment, provider, republishing, revocations })
  return {
    offers,
    reads: new Reads(context, { provider }),
    objection: (record) => revocations.objection(record),
    onStored({ record }) {
      if (record.grant !== undefined) revocations.note(record.key, subjectOf(record), false)
    }
  }
}
