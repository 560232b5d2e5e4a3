import { describeNetwork } from '../nodes/networks.js'

describeNetwork(32)
