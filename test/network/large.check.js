import { describeNetwork } from '../nodes/connections/networks.js'

describeNetwork(32)
