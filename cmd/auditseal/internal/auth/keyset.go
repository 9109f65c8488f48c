package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// A keySet is the public keys of a JWKS. It is replaced whole, and never changed.
type keySet struct {
	keys    []jose.JSONWebKey
	fetched time.Time
}

// matching returns the keys that could have signed a JWT with this header.
func (s *keySet) matching(header jose.Header) []jose.JSONWebKey {
	return slices.DeleteFunc(slices.Clone(s.keys), func(key jose.JSONWebKey) bool {
		return header.KeyID != "" && key.KeyID != header.KeyID || key.Algorithm != "" && key.Algorithm != header.Algorithm
	})
}

// inheritKeys carries the keys fetched from a URL across a reload, in case the provider is
// unreachable. They count as stale, so the next use tries a fetch.
func (j *JWT) inheritKeys(old *JWT) {
	if j.client != nil && j.JWKS == old.JWKS {
		j.set.Store(&keySet{keys: old.set.Load().keys})
	}
}

func (j *JWT) read(ctx context.Context) ([]byte, error) {
	if j.client == nil {
		return os.ReadFile(j.JWKS)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, j.JWKS, nil)
	if err != nil {
		return nil, err
	}
	response, err := j.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, errors.New(response.Status)
	}
	return io.ReadAll(io.LimitReader(response.Body, 1<<20))
}

// refresh reads the key set again, and keeps the old keys if that fails. Once j is shared, it needs fetchMu.
func (j *JWT) refresh(ctx context.Context) {
	var set struct {
		Keys []jsontext.Value `json:"keys"`
	}
	text, err := j.read(ctx)
	if err == nil {
		err = json.Unmarshal(text, &set)
	}
	var keys []jose.JSONWebKey
	for _, text := range set.Keys {
		var key jose.JSONWebKey // of a kind that may be unknown
		if key.UnmarshalJSON(text) == nil && key.IsPublic() && key.Use != "enc" {
			keys = append(keys, key)
		}
	}
	if err == nil && keys == nil {
		err = errors.New("it holds no public key to check signatures with")
	}
	j.lastFetch, j.fetchErr = time.Now(), nil
	if err != nil {
		j.fetchErr = fmt.Errorf("the key set: %w", err)
	} else {
		j.set.Store(&keySet{keys, j.lastFetch})
	}
}

// keysFor returns the keys to try for a JWT, and refreshes the set if it is stale or lacks them. A
// request whose key is known never waits for a fetch that another request began.
func (j *JWT) keysFor(ctx context.Context, header jose.Header) ([]jose.JSONWebKey, error) {
	set := j.set.Load()
	if keys := set.matching(header); len(keys) == 0 {
		j.fetchMu.Lock()
	} else if time.Since(set.fetched) <= keySetTTL || !j.fetchMu.TryLock() {
		return keys, nil
	}
	defer j.fetchMu.Unlock()
	if time.Since(j.lastFetch) > minRefetchInterval {
		j.refresh(ctx)
	}
	keys := j.set.Load().matching(header)
	if len(keys) == 0 {
		return nil, cmp.Or(j.fetchErr, errors.New("its key is not in the key set"))
	}
	return keys, nil
}
