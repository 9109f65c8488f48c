package client_test

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"log/slog"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/auditslog"
	"github.com/auditseal/auditseal/client"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestBadOptionsAreNamedWithoutQuotingThem(t *testing.T) {
	local := []string{"http://127.0.0.1:1"}
	for want, opts := range map[string]client.Options{
		"no address":            {},
		"address 2: it must be": {Addresses: []string{local[0], "127.0.0.1:1"}},
		"address 1: it must be": {Addresses: []string{"unix:"}},
		"a token goes in Token": {Addresses: []string{"http://" + token + "@127.0.0.1:1"}},
		"start with https":      {Addresses: local, TLS: &tls.Config{}},
		"the token alone":       {Addresses: local, Token: "Bearer " + token},
		"negative":              {Addresses: local, Timeout: -1},
		"at least 16":           {Addresses: local, DigestKey: []byte{}},
	} {
		if _, err := client.New(opts); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), token) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTLSAndUnixSockets(t *testing.T) {
	secure, local := httptest.NewUnstartedServer(&mock{}), httptest.NewUnstartedServer(&mock{})
	var trusting *tls.Config
	secure.TLS, trusting = certtest.Loopback(t)
	secure.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, 0)
	secure.StartTLS()
	defer secure.Close()
	path := filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	logtest.Check(t, errors.Join(err, local.Listener.Close()))
	local.Listener = listener
	local.Start()
	defer local.Close()

	for _, address := range []string{secure.URL + "/", "unix:" + path} {
		tokens := map[string]string{address: token + "\n"}
		tokenFor := func(_ context.Context, address string) (string, error) { return tokens[address], nil }
		_, err := connect(t, client.Options{TLS: trusting, TokenFor: tokenFor}, address).Append(t.Context(), logtest.Event(0))
		logtest.Check(t, err)
	}
	_, err = connect(t, client.Options{}, secure.URL).Append(t.Context(), logtest.Event(0))
	if kind(err) != "not available" || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("an unknown authority gives %v", err)
	}
}

func TestBatchNamesEachInvalidEvent(t *testing.T) {
	m, address := serve(t, nil)
	c := connect(t, client.Options{}, address)
	for _, action := range []string{"bad", ""} { // refused by the collector, and before it
		events := logtest.Events(4)
		events[1].Action, events[3].Action = action, action
		receipts, err := c.AppendBatch(t.Context(), events)
		invalid, ok := errors.AsType[*auditseal.InvalidError](err)
		if receipts != nil || !ok || invalid.Index != 1 || invalid.Problems[0].Path != "action" || !strings.Contains(err.Error(), "event 3: action") {
			t.Errorf("%v, %v", receipts, err)
		}
	}
	receipts, err := c.AppendBatch(t.Context(), logtest.Events(3))
	if _, stored := m.seen(); err != nil || len(stored) != 3 || receipts[2].Seq != 2 || receipts[2].Hash[31] != 1 {
		t.Errorf("%v, %v", receipts, err)
	}
	if receipts, err := c.AppendBatch(t.Context(), nil); len(receipts) != 0 || err != nil {
		t.Errorf("an empty batch gives %v, %v", receipts, err)
	}
}

func TestDigestIsComputedHereOrRefused(t *testing.T) {
	m, address := serve(t, nil)
	event := logtest.Event(0)
	event.Detail = []slog.Attr{slog.Group("request", auditseal.Digest("body", []byte("the plans")))}
	if _, err := connect(t, client.Options{}, address).Append(t.Context(), event); kind(err) != "invalid" ||
		!strings.Contains(err.Error(), "detail.request.body: a digest needs a key; set DigestKey") {
		t.Errorf("without a key: %v", err)
	}

	// Under a log's own key, the digest is the one that the log would store.
	dir := logtest.Dir(t)
	logtest.Append(t, logtest.Open(t, dir, auditseal.Options{}), event)
	key, err := base64.StdEncoding.DecodeString(string(logtest.Read(t, dir, "private/digest.keys")))
	logtest.Check(t, err)
	want, _ := logtest.WithAction(t, os.DirFS(dir), event.Action)[0].Text("detail.request.body")
	c := connect(t, client.Options{DigestKey: key}, address)
	_, err = c.Append(t.Context(), event)
	logtest.Check(t, err)
	candidate, _ := c.Digest([]byte("the plans"))
	if bodies, _ := m.seen(); len(bodies) != 1 || !strings.Contains(bodies[0], `{"body":"`+want+`"}`) || candidate != want {
		t.Errorf("sent %q and computed %s; want %s", bodies, candidate, want)
	}
}

func TestSecretInBytesIsNotSentAsBase64(t *testing.T) {
	m, address := serve(t, nil)
	logger := slog.New(auditslog.NewHandler(connect(t, client.Options{}, address), auditslog.Options{}))
	logger.Info("", "action", "a", "raw", []byte("password=hunter2hunter2"))
	logger.Info("", "action", "a", "raw", []byte("plain"), "password", "for the collector's digest")
	if _, stored := m.seen(); len(stored) != 2 || !strings.Contains(stored[0], `"raw":"[REDACTED]"`) ||
		!strings.Contains(stored[1], `"raw":"cGxhaW4=","password":"for the`) {
		t.Errorf("sent %q", stored)
	}
}

func TestReadyChecksTheTokenAndIsRemembered(t *testing.T) {
	m, address := serve(t, nil)
	c := connect(t, client.Options{}, nobody(t), address)
	for range 100 {
		logtest.Check(t, c.Ready(t.Context()))
	}
	m.mu.Lock()
	if m.probes == 0 || m.probes > 10 {
		t.Errorf("%d probes for 100 calls", m.probes)
	}
	m.mu.Unlock()
	if err := connect(t, client.Options{Token: "revoked"}, address).Ready(t.Context()); kind(err) != "not available" || !strings.Contains(err.Error(), "401") {
		t.Errorf("with a wrong token: %v", err)
	}
}

func TestDoRunsOnlyBetweenItsRecords(t *testing.T) {
	m, address := serve(t, nil)
	_, failing := serve(t, always(500, "AUDIT_FAILED"))
	runs, mistake := 0, errors.New("no such invoice")
	run := func(context.Context, *auditseal.Event) error { runs++; return mistake }
	for _, address := range []string{nobody(t), failing} {
		if err := connect(t, impatient, address).Do(t.Context(), logtest.Event(0), run); kind(err) != "not available" || runs > 0 {
			t.Errorf("%v after %d runs", err, runs)
		}
	}
	err := connect(t, client.Options{}, address).Do(t.Context(), logtest.Event(0), run)
	if _, stored := m.seen(); !errors.Is(err, mistake) || runs != 1 || len(stored) != 2 ||
		!strings.Contains(stored[0], `"reason":"attempt"`) || !strings.Contains(stored[1], `"outcome":"failure"`) {
		t.Errorf("%v after %d runs, with %q", err, runs, stored)
	}
}
