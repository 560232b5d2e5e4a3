import Gossipsub from './gossipsub.js'

/** The publisher is a node like any other, as CUP's is, and a change crosses the mesh. */
export default class GossipsubMesh extends Gossipsub {
  oneHop = false
}
