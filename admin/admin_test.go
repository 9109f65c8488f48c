package admin_test

import (
	"log"
	"os"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/admin"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
)

func Example() {
	dir, err := os.MkdirTemp("", "audit")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	trail, err := auditseal.Open(dir, auditseal.Options{})
	if err != nil {
		log.Print(err)
		return
	}
	defer trail.Close()

	commands, err := admin.Serve(trail)
	if err != nil {
		log.Print(err)
		return
	}
	defer commands.Close()
	// From here on, `auditseal erase ana --yes` works beside this program.

	// Output:
}

func TestCommandsReachAProgramThatEmbedsTheLog(t *testing.T) {
	dir := logtest.Dir(t)
	trail := logtest.Open(t, dir, auditseal.Options{Protect: []string{"resource"}})
	logtest.Append(t, trail, logtest.Event(0))
	server, err := admin.Serve(trail)
	logtest.Check(t, err)
	if _, err := admin.Serve(trail); err == nil {
		t.Error("a second server took the socket")
	}
	writer := rpc.Dial(t.Context(), dir)
	_, err = rpc.Erase.Call(t.Context(), writer, privacy.Subject{Name: "ana"})
	logtest.Check(t, err)
	_, err = rpc.Append.Call(t.Context(), writer, []rpc.Entry{{Event: auditseal.Event{Action: "a", Outcome: auditseal.Success}, Detail: []byte(`{},"sig":"x"`)}})
	if err == nil {
		t.Error("a detail that is not one object was stored")
	}
	logtest.Check(t, server.Close())
	if rpc.Dial(t.Context(), dir) != nil {
		t.Error("the socket outlives its server")
	}
	logtest.Check(t, trail.Close())
	if erased := logtest.WithAction(t, os.DirFS(dir), "auditseal.person.erased"); len(erased) != 1 || erased[0].Principal != unixsocket.UserName(os.Getuid()) {
		t.Errorf("the erasure: %v", erased)
	}
}
