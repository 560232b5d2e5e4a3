/** A small internet of network namespaces. Its public addresses are from 198.51.100.0/24, which is for examples. */
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'

export const publicIp = (number) => `198.51.100.${number}`
const GATEWAY = publicIp(254)

const run = (command, input) => execFileSync('sh', ['-ec', command], { input, stdio: ['pipe', 'ignore', 'inherit'] })

class Host {
  constructor(name) {
    this.name = name
    /** Runs the rest of its arguments on this host. */
    this.wrapper = ['ip', 'netns', 'exec', name]
    run(`ip netns add ${name}`)
    this.ip('link set lo up')
  }

  ip(...commands) {
    for (const command of commands) run(`ip -n ${this.name} ${command}`)
  }

  nft(rules) {
    run(`${this.wrapper.join(' ')} nft -f -`, rules)
  }

  /** A network of which this host is the gateway. */
  bridge(device, address) {
    this.ip(`link add name ${device} type bridge`, `address add ${address}/24 dev ${device}`, `link set ${device} up`)
    return {
      /** A new host on it. */
      attach: (name, own) => {
        const host = new Host(name)
        this.ip(`link add name ${name} type veth peer name eth0 netns ${name}`, `link set ${name} master ${device} up`)
        host.ip(`address add ${own}/24 dev eth0`, 'link set eth0 up', `route add default via ${address}`)
        return Object.assign(host, { address: own })
      }
    }
  }

  /** A bridge with one idle container on it, without which it would be down and have no address to announce. */
  containerBridge(index) {
    const network = this.bridge(`br${index}`, `172.${index}.0.1`)
    network.attach(`${this.name}-idle${index}`, `172.${index}.0.99`)
    return network
  }

  /** Hides the hosts behind this one, and lets in only what they asked for and the `forwarded` ports. */
  masquerade(forwarded = {}) {
    const forwards = Object.entries(forwarded).map(([port, to]) => `iifname eth0 tcp dport ${port} dnat to ${to};`)
    run(`${this.wrapper.join(' ')} sh -c 'echo 1 > /proc/sys/net/ipv4/ip_forward'`)
    this.nft(`table ip router {
      chain inward { type nat hook prerouting priority -100; ${forwards.join(' ')} }
      chain outward { type nat hook postrouting priority 100; oifname eth0 masquerade; }
      chain passing { type filter hook forward priority 0; ct status dnat accept; iifname eth0 ct state new drop; }
    }\n`)
  }

  /** Drops new connections from outside, or lets them in again. */
  firewall(on) {
    const chain = 'chain incoming { type filter hook input priority 0; iifname eth0 ct state new drop; }'
    this.nft(on ? `table ip firewall {\n${chain}\n}\n` : 'delete table ip firewall\n')
  }

  moveTo(address) {
    this.ip(`address del ${this.address}/24 dev eth0`, `address add ${address}/24 dev eth0`)
    this.ip(`route replace default via ${GATEWAY}`)
    this.address = address
  }
}

/** Gives a name these IPs, on every host. */
export function setName(name, ips) {
  writeFileSync('/run/hosts', ['127.0.0.1 localhost', ...ips.map((ip) => `${ip} ${name}`), ''].join('\n'))
}

/**
 * To be called in a mount and network namespace of its own. The gateway forwards nothing, so a packet for a private
 * address vanishes there, and names come from a file alone.
 */
export function buildInternet() {
  run('mount -t tmpfs none /run')
  setName('', [])
  writeFileSync('/run/nsswitch.conf', 'hosts: files\n')
  writeFileSync('/run/host.conf', 'multi on\n')
  for (const file of ['hosts', 'nsswitch.conf', 'host.conf']) {
    run(`[ ! -e /etc/${file} ] || mount --bind /run/${file} /etc/${file}`)
  }
  const internet = new Host('internet').bridge('world', GATEWAY)
  const server = (name, number) => internet.attach(name, publicIp(number))
  return {
    server,
    /** Every home has the same private network. */
    home(name, number) {
      const router = server(name, number)
      router.masquerade()
      router.firewall(true)
      return router.bridge('lan', '192.168.1.1')
    }
  }
}
