// Each past bug as a script of faults. docs/faults.md says what each reproduces.
import { MEMBERSHIP } from './membership.js'
import { REPAIR } from './repair.js'

export const SCRIPTS = { ...REPAIR, ...MEMBERSHIP }
