package auth

import (
	"crypto/ed25519"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestKnownKeysOutlastAProviderThatHangs(t *testing.T) {
	var fetches atomic.Int64
	hanging, release := make(chan struct{}), make(chan struct{})
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		switch fetches.Add(1) {
		case 1:
			key := ed25519.NewKeyFromSeed(make([]byte, 32)).Public()
			logtest.Check(t, json.MarshalWrite(w, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key, KeyID: "known"}}}))
		case 2:
			close(hanging)
			<-release
		}
	}))
	defer provider.Close()
	load := func() *JWT {
		j, err := NewJWT(JWTSettings{JWKS: provider.URL}, provider.Client())
		logtest.Check(t, err)
		return j
	}
	j := load()
	a := New(nil, Settings{JWT: j})
	known := func(j *JWT) {
		t.Helper()
		_, err := j.keysFor(t.Context(), jose.Header{KeyID: "known"})
		logtest.Check(t, err)
	}
	known(j)

	j.lastFetch = time.Time{}
	var unknown sync.WaitGroup
	unknown.Go(func() { _, _ = j.keysFor(t.Context(), jose.Header{KeyID: "unknown"}) })
	<-hanging
	known(j)
	if j.fetchMu.TryLock() {
		t.Error("a known key waited until the fetch timed out")
		j.fetchMu.Unlock()
	}
	close(release)
	unknown.Wait()

	reloaded := load()
	a.Replace(Settings{JWT: reloaded})
	known(reloaded)
	if fetches.Load() != 3 {
		t.Errorf("%d fetches; a reload must try one", fetches.Load())
	}
}
