// Package archivetest runs an S3 server on loopback inside a test.
package archivetest

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// The archive in every Server, and credentials for it.
const (
	URL       = "s3://" + bucket + "/" + prefix
	AccessKey = "test-access"
	SecretKey = "test-secret"

	bucket = "audit"
	prefix = "prod/eu"
)

// A Fault stands between the client and the server, which it may call.
type Fault func(w http.ResponseWriter, r *http.Request, server http.Handler)

// A Server has one bucket. Its methods take keys below the archive's prefix.
type Server struct {
	Endpoint string

	t       testing.TB
	backend *s3mem.Backend
	fault   atomic.Pointer[Fault]
}

// Start runs a server, which stops with the test.
func Start(t testing.TB) *Server {
	s := &Server{t: t, backend: s3mem.New()}
	logtest.Check(t, s.backend.CreateBucket(bucket))
	s.Inject(nil)
	handler := gofakes3.New(s.backend).Server()
	listening := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fault := *s.fault.Load(); fault != nil {
			fault(w, r, handler)
		} else {
			handler.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(listening.Close)
	s.Endpoint = listening.URL
	return s
}

// Inject replaces the fault. With nil there is none.
func (s *Server) Inject(fault Fault) { s.fault.Store(&fault) }

// Settings returns settings for the server's archive.
func (s *Server) Settings() *archive.Settings {
	return &archive.Settings{URL: URL, Endpoint: s.Endpoint, Region: "us-east-1", AccessKey: AccessKey, SecretKey: SecretKey}
}

// Section returns the same as an [archive] section.
func (s *Server) Section() string {
	return fmt.Sprintf("[archive]\nurl = %q\nendpoint = %q\nregion = \"us-east-1\"\naccess_key = %q\nsecret_key = %q\n", URL, s.Endpoint, AccessKey, SecretKey)
}

// Keys returns the keys that hold a text, in order.
func (s *Server) Keys(holding string) (keys []string) {
	list, err := s.backend.ListBucket(bucket, nil, gofakes3.ListBucketPage{})
	logtest.Check(s.t, err)
	for _, object := range list.Contents {
		if key := strings.TrimPrefix(object.Key, prefix+"/"); strings.Contains(key, holding) {
			keys = append(keys, key)
		}
	}
	return keys
}

// Get returns an object, and the headers that it was stored with.
func (s *Server) Get(key string) ([]byte, map[string]string) {
	object, err := s.backend.GetObject(bucket, prefix+"/"+key, nil)
	logtest.Check(s.t, err)
	defer object.Contents.Close()
	data, err := io.ReadAll(object.Contents)
	logtest.Check(s.t, err)
	return data, object.Metadata
}

// Put adds or replaces an object.
func (s *Server) Put(key string, data []byte) {
	headers := map[string]string{"Last-Modified": "Tue, 30 Jun 2026 08:15:00 GMT"}
	_, err := s.backend.PutObject(bucket, prefix+"/"+key, headers, bytes.NewReader(data), int64(len(data)), nil)
	logtest.Check(s.t, err)
}

// Delete removes objects.
func (s *Server) Delete(keys ...string) {
	for _, key := range keys {
		_, err := s.backend.DeleteObject(bucket, prefix+"/"+key)
		logtest.Check(s.t, err)
	}
}

// Refuse is a [Fault] that denies access, which the client does not retry by itself.
func Refuse(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
	http.Error(w, "<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>", http.StatusForbidden)
}
