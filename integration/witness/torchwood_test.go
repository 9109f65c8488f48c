package witness_test

import (
	"crypto/ed25519"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/torchwood"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
	"github.com/auditseal/auditseal/witness"
)

func run(t *testing.T, program string, args ...string) {
	t.Helper()
	if out, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %v: %v\n%s", program, args, err, out)
	}
}

// serveAgent holds a new key in an SSH agent of the test's own, which is where litewitness looks for one.
func serveAgent(t *testing.T, socket string) (key ed25519.PrivateKey, fingerprint string) {
	public, key, err := ed25519.GenerateKey(nil)
	logtest.Check(t, err)
	ring := agent.NewKeyring()
	logtest.Check(t, ring.Add(agent.AddedKey{PrivateKey: key}))
	listener, err := net.Listen("unix", socket)
	logtest.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_ = agent.ServeAgent(ring, conn) // it ends with litewitness
		}
	}()
	sshKey, err := ssh.NewPublicKey(public)
	logtest.Check(t, err)
	return key, ssh.FingerprintSHA256(sshKey)
}

// startLitewitness runs torchwood's witness on loopback, for the log with this identity key.
func startLitewitness(t *testing.T, origin, identity string) witness.Witness {
	const name = "example.com/litewitness"
	dir, err := os.MkdirTemp("", "lite") // short enough for a socket
	logtest.Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	db, socket := filepath.Join(dir, "db"), filepath.Join(dir, "agent")
	run(t, "go", "build", "-o", dir, "tool")
	run(t, filepath.Join(dir, "witnessctl"), "add-log", "-db", db, "-origin", origin)
	run(t, filepath.Join(dir, "witnessctl"), "add-key", "-db", db, "-origin", origin, "-key", identity)
	key, fingerprint := serveAgent(t, socket)

	free, err := net.Listen("tcp", "127.0.0.1:0")
	logtest.Check(t, err)
	address := free.Addr().String()
	logtest.Check(t, free.Close())
	server := exec.CommandContext(t.Context(), filepath.Join(dir, "litewitness"),
		"-name", name, "-db", db, "-ssh-agent", socket, "-key", fingerprint, "-listen", address)
	server.Stderr = t.Output()
	logtest.Check(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // it is killed
	logtest.Eventually(t, "litewitness listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	signer, err := torchwood.NewCosignatureSigner(name, key)
	logtest.Check(t, err)
	return witness.Witness{URL: "http://" + address, Key: signer.Verifier().String()}
}

func TestOurClientWithTorchwoodsWitness(t *testing.T) {
	dir := logtest.Build(t, auditseal.Options{}, logtest.Events(2))
	identity, _, _ := strings.Cut(string(logtest.Read(t, dir, "log.pub")), "\n")
	origin, _, _ := strings.Cut(identity, "+")
	lite := startLitewitness(t, origin, identity)
	submit := func(dir string, events int) witness.Status {
		log := logtest.Open(t, dir, auditseal.Options{})
		defer log.Close()
		_, err := log.AppendBatch(t.Context(), logtest.Events(events))
		logtest.Check(t, err)
		client, err := witness.Start(log, witness.Options{Witnesses: []witness.Witness{lite}})
		logtest.Check(t, err)
		_ = client.Close() // the status says the same
		return client.Status()[0]
	}
	early, size := logtest.Save(t, os.DirFS(dir)), int64(3)
	for i, events := range []int{0, 0, 1, 4, 249, 1000} {
		if i == 4 { // so that the client must learn the size from a 409
			logtest.Check(t, os.RemoveAll(filepath.Join(dir, "witnesses")))
		}
		size += int64(events)
		if status := submit(dir, events); status.Size != size || status.Error != "" {
			t.Fatalf("with %d records the status is %+v", size, status)
		}
		report := logtest.Verify(t, os.DirFS(dir), verify.Options{Witnesses: []verify.Witness{{Key: lite.Key}}}, verify.Intact)
		if report.Cosignatures[0].Seq != size-1 {
			t.Fatalf("with %d records verify says %+v", size, report.Cosignatures)
		}
	}
	for _, step := range []struct {
		events   int
		conflict string
	}{{1253, "the log has only 1256"}, {1, "the first 1257 records are not"}, {1, "the first 1257 records are not"}} {
		if status := submit(early, step.events); !strings.Contains(status.Conflict, step.conflict) || status.Size != 0 {
			t.Errorf("for a rewritten log the status is %+v, want %q", status, step.conflict)
		}
	}
	if status := submit(logtest.Dir(t), 1); !strings.Contains(status.Error, "has this log's log.pub") {
		t.Errorf("for a log that it does not know the status is %+v", status)
	}
}
