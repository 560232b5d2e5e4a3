/** The limits that all peers must agree on. Those that a node sets for itself are in its configuration. */

export const MAX_KEY_BYTES = 1024
export const MAX_VALUE_BYTES = 4096
export const MAX_INSTANCE_BYTES = 256
/** A key's live entries, or a catalog's names. */
export const MAX_ENTRIES = 10_000
/** What a peer without the feature `instances` holds of a key. */
export const OLDER_MAX_ENTRIES = 1000
export const MAX_MESSAGE_ENTRIES = 1000
export const MAX_MESSAGE_LAPSES = 4000
/** A key's live entries and the ended ones that are still remembered, together. */
export const MAX_RECORDS_PER_KEY = 4 * MAX_ENTRIES
export const MAX_RECORD_BYTES = 16 * 1024
export const MAX_ADDRESSES = 16
export const MAX_ADDRESS_BYTES = 256
export const MAX_NETWORK_BYTES = 64
export const MAX_DETAIL_LENGTH = 256

export const MIN_TTL = 1000
export const MAX_TTL = 24 * 60 * 60_000
export const MAX_GRANT_TTL = 3653 * MAX_TTL
/** How far a signed time may be from our own clock: two minutes, and some slack. */
export const CLOCK_TOLERANCE = 150_000
/** How long past its end a record is remembered: until no clock within the tolerance would accept it again. */
export const REPLAY_WINDOW = 2 * CLOCK_TOLERANCE

export const MAX_FRAME_BYTES = 1024 * 1024
/** Long lists of entries are cut into messages of about this size. */
export const PAGE_BYTES = 64 * 1024
export const MAX_HOPS = 255

export const MAX_DIMENSIONS = 8
export const MAX_ZONES = 128
export const MAX_CONTACTS = 128
/** The zones in all of one message's contacts. */
export const MAX_CONTACT_ZONES = 4 * MAX_ZONES
export const MAX_HEIRS = 7
/** How many incarnations of one identity a member keeps track of. */
export const MAX_INCARNATIONS = 4
export const MIN_FAILURE_TIMEOUT = 500
export const MAX_FAILURE_TIMEOUT = 60 * 60_000
/** How many recalls or providers a CatchUp may list, and how many points a backlog or wills a page may carry. */
export const MAX_LISTED = 1024
