import { describeNetwork } from './networks.js'

for (const size of [1, 2, 3]) describeNetwork(size)
