package archive_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func clearEnvironment(t *testing.T) {
	for _, name := range []string{
		"ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "WEB_IDENTITY_TOKEN_FILE",
		"CONTAINER_CREDENTIALS_RELATIVE_URI", "CONTAINER_CREDENTIALS_FULL_URI", "CONTAINER_AUTHORIZATION_TOKEN_FILE",
	} {
		t.Setenv("AWS_"+name, "")
	}
}

func TestBadSettings(t *testing.T) {
	clearEnvironment(t)
	server := archivetest.Start(t)
	for want, spoil := range map[string]func(*archive.Settings){
		"s3://bucket/prefix":      func(s *archive.Settings) { s.URL = "s3://audit/a/../b" },
		"https://HOST":            func(s *archive.Settings) { s.Endpoint += "/audit" },
		"in the clear":            func(s *archive.Settings) { s.Endpoint = "http://store.invalid" },
		"not https":               func(s *archive.Settings) { s.TLS = &tls.Config{} },
		"credentials are missing": func(s *archive.Settings) { s.AccessKey, s.SecretKey = "", "" },
		"not both":                func(s *archive.Settings) { s.MachineRole, s.MetadataEndpoint = true, s.Endpoint },
		"needs machine_role":      func(s *archive.Settings) { s.MetadataEndpoint = s.Endpoint },
		`"zstd" or "gzip"`:        func(s *archive.Settings) { s.Compression = "lz4" },
		`or "compliance"`:         func(s *archive.Settings) { s.Lock = "forever" },
		"go together":             func(s *archive.Settings) { s.Lock = "compliance" },
		"cannot be read back":     func(s *archive.Settings) { s.StorageClass = "glacier" },
	} {
		settings := server.Settings()
		spoil(settings)
		if _, err := archive.Open(settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// signedBy returns the Authorization header of a listing.
func signedBy(t *testing.T, server *archivetest.Server, settings *archive.Settings) string {
	var header atomic.Pointer[string]
	server.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		header.Store(new(r.Header.Get("Authorization")))
		server.ServeHTTP(w, r)
	})
	a, err := archive.Open(settings)
	logtest.Check(t, err)
	_, err = a.Logs(t.Context())
	logtest.Check(t, err)
	return *header.Load()
}

func TestMachineRole(t *testing.T) {
	clearEnvironment(t)
	metadata := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/collector") {
			fmt.Fprint(w, `{"Code":"Success","AccessKeyId":"of-the-role","SecretAccessKey":"s","Token":"t","Expiration":"2999-01-01T00:00:00Z"}`)
		} else {
			fmt.Fprint(w, "collector")
		}
	}))
	defer metadata.Close()
	server := archivetest.Start(t)
	settings := &archive.Settings{URL: archivetest.URL, Endpoint: server.Endpoint, MachineRole: true, MetadataEndpoint: metadata.URL}
	if header := signedBy(t, server, settings); !strings.Contains(header, "Credential=of-the-role/") {
		t.Error(header)
	}
}

func TestTLS(t *testing.T) {
	server := archivetest.Start(t)
	plain, err := url.Parse(server.Endpoint)
	logtest.Check(t, err)
	front := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(plain))
	defer front.Close()
	settings := server.Settings()
	transport, _ := front.Client().Transport.(*http.Transport)
	settings.Endpoint, settings.TLS = front.URL, transport.TLSClientConfig
	if header := signedBy(t, server, settings); !strings.Contains(header, "Credential="+archivetest.AccessKey+"/") {
		t.Error(header)
	}
}
