// Command fleet runs three collectors on a JetStream cluster of three servers,
// all on loopback and in a temporary folder, until Ctrl-C.
//
//	go run ./examples/fleet
package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

const size = 3

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Stdout)
	interrupted := ctx.Err() != nil
	stop()
	if err != nil && !interrupted {
		fmt.Fprintln(os.Stderr, "fleet:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) error {
	dir, err := os.MkdirTemp("", "fleet")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	fmt.Fprintln(out, "Building auditseal, and starting the fleet in", dir)
	program := filepath.Join(dir, "auditseal")
	if said, err := exec.CommandContext(ctx, "go", "build", "-o", program, "github.com/auditseal/auditseal/cmd/auditseal").CombinedOutput(); err != nil {
		return fmt.Errorf("build auditseal (run this from its source folder): %w\n%s", err, said)
	}
	servers := cluster{user: "auditseal", password: rand.Text()}
	defer servers.stop()
	if err := servers.start(dir); err != nil {
		return err
	}
	var nodes []*node
	for i := range size {
		n, err := startNode(program, dir, fmt.Sprint("node", i+1), &servers)
		if err != nil {
			return err
		}
		defer n.stop()
		nodes = append(nodes, n)
	}
	token, err := awaitFleet(ctx, nodes)
	if err != nil {
		return err
	}
	describe(out, program, token, nodes)
	<-ctx.Done()
	fmt.Fprintln(out, "Stopping, and removing", dir)
	return nil
}

// awaitFleet returns the admin token, which one node makes, once all take it and mirror one another.
func awaitFleet(ctx context.Context, nodes []*node) (token string, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for {
		var waiting *node
		for _, n := range nodes {
			if token == "" {
				token = n.find(tokenPattern)
			}
			if !n.ready(ctx, token) {
				waiting = n
			}
			if n.ended() {
				return "", fmt.Errorf("%s has stopped:\n%s", n.name, n.said())
			}
		}
		if waiting == nil {
			return token, nil
		}
		select {
		case <-ctx.Done():
			return "", fmt.Errorf("%s did not get ready: %w\n%s", waiting.name, ctx.Err(), waiting.said())
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func describe(out io.Writer, program, token string, nodes []*node) {
	fmt.Fprintln(out, "\nEach node has the API and the viewer:")
	for _, n := range nodes {
		fmt.Fprintf(out, "  %s  %s  (process %d)\n", n.name, n.url(), n.command.Process.Pid)
	}
	fmt.Fprintf(out, `
All of them take this token:
  %[1]s

Write to the first node, and read it from the third a moment later:
  curl %[2]s/v1/events -H 'Authorization: Bearer %[1]s' -d '{"action":"invoice.void","outcome":"success","principal":"ana"}'
  curl '%[3]s/v1/events?q=action=invoice.void' -H 'Authorization: Bearer %[1]s'

See a node's mirrors:
  %[4]s status --dir %[5]s

Ctrl-C stops the fleet and removes its folder.
`, token, nodes[0].url(), nodes[2].url(), program, nodes[2].dir)
}
