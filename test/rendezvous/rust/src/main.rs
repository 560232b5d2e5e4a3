//! rust-libp2p's rendezvous client, driven by lines on standard input. It answers each with one line of JSON.
//!
//!     register POINT NAMESPACE SECONDS
//!     unregister POINT NAMESPACE
//!     discover POINT NAMESPACE LIMIT      all namespaces for `*`
//!     more POINT NAMESPACE LIMIT          the same, with the last cookie
//!
//! Its argument is the address that it claims. It listens nowhere, and dials only the points.
use std::error::Error;

use futures::StreamExt;
use libp2p::multiaddr::Protocol;
use libp2p::rendezvous::client::{Behaviour, Event};
use libp2p::rendezvous::{Namespace, Registration};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, SwarmBuilder, noise, tcp, yamux};
use tokio::io::{AsyncBufReadExt, BufReader};

fn describe(Registration { namespace, record, ttl }: &Registration) -> String {
    let addresses: Vec<_> = record.addresses().iter().map(Multiaddr::to_string).collect();
    let id = record.peer_id();
    format!(r#"{{"namespace":"{namespace}","id":"{id}","addresses":{addresses:?},"ttl":{ttl}}}"#)
}

async fn run() -> Result<(), Box<dyn Error>> {
    let mut swarm = SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::default(), noise::Config::new, yamux::Config::default)?
        .with_behaviour(|key| Behaviour::new(key.clone()))?
        .build();
    swarm.add_external_address(std::env::args().nth(1).ok_or("give an address")?.parse()?);
    println!(r#"{{"id":"{}"}}"#, swarm.local_peer_id());

    let mut lines = BufReader::new(tokio::io::stdin()).lines();
    let mut last_cookie = None;
    loop {
        let next = futures::future::select(Box::pin(lines.next_line()), swarm.select_next_some()).await;
        let line = match next {
            futures::future::Either::Left((line, _)) => line?,
            futures::future::Either::Right((SwarmEvent::Behaviour(event), _)) => {
                match event {
                    Event::Registered { ttl, .. } => println!(r#"{{"ttl":{ttl}}}"#),
                    Event::Discovered { registrations, cookie, .. } => {
                        last_cookie = Some(cookie);
                        let found: Vec<_> = registrations.iter().map(describe).collect();
                        println!(r#"{{"found":[{}]}}"#, found.join(","));
                    }
                    Event::RegisterFailed { error, .. } | Event::DiscoverFailed { error, .. } => {
                        println!(r#"{{"error":"{error:?}"}}"#)
                    }
                    Event::Expired { .. } => {}
                }
                continue;
            }
            futures::future::Either::Right(_) => continue,
        };
        let Some(line) = line else { return Ok(()) };
        let words: Vec<_> = line.split(' ').collect();
        let [command, point, name, rest @ ..] = &words[..] else { return Err("too few words".into()) };
        let address: Multiaddr = point.parse()?;
        let Some(Protocol::P2p(point)) = address.iter().last() else { return Err("no peer id".into()) };
        let number = rest.first().map(|word| word.parse()).transpose()?;
        let namespace = Namespace::new(name.to_string())?;
        swarm.add_peer_address(point, address.clone());
        let _ = swarm.dial(libp2p::swarm::dial_opts::DialOpts::peer_id(point).addresses(vec![address]).build());
        let client = swarm.behaviour_mut();
        match *command {
            "register" => client.register(namespace, point, number)?,
            "unregister" => {
                client.unregister(namespace, point);
                println!("{{}}");
            }
            "discover" | "more" => {
                let cookie = last_cookie.clone().filter(|_| *command == "more");
                client.discover(Some(namespace).filter(|_| *name != "*"), cookie, number, point)
            }
            _ => return Err(format!("unknown command {command}").into()),
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run())
}
