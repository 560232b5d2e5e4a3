// Each past bug as a script of faults. docs/faults.md says what each reproduces.
import { MECHANISMS } from './mechanisms.js'
import { MEMBERSHIP } from './membership.js'
import { REPAIR } from './repair.js'

export const PAST_BUGS = { ...REPAIR, ...MEMBERSHIP }
export const SCRIPTS = { ...PAST_BUGS, ...MECHANISMS }
