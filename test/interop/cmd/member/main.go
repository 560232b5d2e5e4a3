// Command member runs the Go member on loopback. It prints its address on a line of standard output, and leaves in
// good order on SIGINT or SIGTERM.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"unicode"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"libp2p-cup/interop/cup"
	"libp2p-cup/interop/node"
	"libp2p-cup/interop/space"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "member:", err)
		os.Exit(1)
	}
}

func run() error {
	listen := flag.String("listen", "/ip4/127.0.0.1/tcp/0", "the loopback `multiaddr` to listen at")
	network := flag.String("network", "cup", "the overlay's `name`")
	dimensions := flag.Int("dimensions", 2, "the overlay's dimensions, from 1 to 8")
	var bootstrap []peer.AddrInfo
	flag.Func("bootstrap", "a member's `multiaddr`, with /p2p/; may be repeated; without any, founds an overlay", func(text string) error {
		info, err := peer.AddrInfoFromString(text)
		if err != nil {
			return fmt.Errorf("it must be a multiaddr that ends in /p2p/ and a peer id: %w", err)
		}
		bootstrap = append(bootstrap, *info)
		return nil
	})
	flag.Parse()
	address, err := multiaddr.NewMultiaddr(*listen)
	switch {
	case err != nil:
		return fmt.Errorf("--listen: %w", err)
	case flag.NArg() > 0:
		return fmt.Errorf("%q is not a flag", flag.Arg(0))
	case *dimensions < 1 || *dimensions > 8:
		return errors.New("--dimensions must be from 1 to 8")
	case *network == "" || len(*network) > 64 || !utf8.ValidString(*network) || strings.ContainsFunc(*network, unicode.IsControl):
		return errors.New("--network must be text of 1 to 64 bytes, without control characters")
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return err
	}
	host, err := cup.NewLoopbackHost(key, address)
	if err != nil {
		return err
	}
	defer host.Close()
	member := node.New(host, *network, space.Space(*dimensions), bootstrap, slog.New(slog.NewTextHandler(os.Stderr, nil)))
	fmt.Printf("%s/p2p/%s\n", host.Addrs()[0], host.ID())
	member.Run(ctx)
	return nil
}
