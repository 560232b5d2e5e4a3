/** All that the drivers of the overlay, libp2p's and the simulator's, may use of it. */
export type { JoinStage } from './join/index.ts'
export { CanNode } from './node.ts'
export type { Owner } from './routing/index.ts'
export { SURVEY, type Visit } from './survey.ts'
export * from './terms/config.ts'
export type * from './terms/messages.ts'
export { AXIS_BITS, SIDE, Space } from './terms/space.ts'
