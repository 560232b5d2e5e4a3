import { WrongAnswerError } from '../work.js'
import { Libp2pNetwork } from './libp2p.js'

/** About the size of a signed entry. */
const RECORD = new Uint8Array(160)

/** Two bare libp2p nodes: the least that a signed answer from another node can cost. */
export default class Floor extends Libp2pNetwork {
  async add() {
    const node = await this.startNode({})
    if (this.nodes.length > 1) await node.dial(this.nodes[0].getMultiaddrs())
  }

  settle() {}

  /** Gives a function that makes a round trip and checks the signature on what comes back. */
  async signedEcho() {
    const { privateKey } = this.nodes[1].components
    const { echo } = await this.echo(Buffer.concat([RECORD, await privateKey.sign(RECORD)]))
    return async () => {
      const reply = await echo()
      this.counted += 2
      const signed = await privateKey.publicKey.verify(reply.subarray(0, RECORD.length), reply.subarray(RECORD.length))
      if (!signed) throw new WrongAnswerError('the echo has a bad signature')
    }
  }
}
