/** This process's network cable. While it is out, sockets stay open and pass nothing, as if their packets were dropped. */
import { subscribe } from 'node:diagnostics_channel'

/** What a peer would notice. */
const ENDINGS = ['end', 'destroy', 'destroySoon', 'resetAndDestroy']

const sockets = new Set()
/** The sockets that were ended while the cable was out. */
const ended = new Set()

function mute(socket) {
  socket.pause().cork()
  for (const name of ENDINGS) socket[name] = () => ended.add(socket) && socket
}

function unmute(socket) {
  for (const name of ENDINGS) delete socket[name]
  if (ended.delete(socket)) socket.destroy()
  else socket.resume().uncork()
}

export const cable = {
  isOut: false,
  /** Whether new connections to this process get no answer. */
  firewalled: false,

  setOut(out) {
    cable.isOut = out
    for (const socket of sockets) (out ? mute : unmute)(socket)
  },

  dropConnections() {
    for (const socket of sockets) socket.destroy()
  }
}

for (const side of ['client', 'server']) {
  subscribe(`net.${side}.socket`, ({ socket }) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)))
    if (cable.isOut) mute(socket)
    else if (cable.firewalled && side === 'server') socket.cork()
  })
}
