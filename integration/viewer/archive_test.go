//go:build integration

package viewer_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestASearchOfTheArchiveIsOfferedAndCanBeCancelled(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(30)...)
	c.behindProxy(map[string]string{"/v1/counts": `"pruned":[{"log":"shop-0123456789ab","message":"some were not searched","archive":"not_asked"}]`})
	target, err := url.Parse(c.url)
	logtest.Check(t, err)
	proxy, closed := httputil.NewSingleHostReverseProxy(target), make(chan struct{})
	noteClosed := sync.OnceFunc(func() { close(closed) })
	slowArchive := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.HasPrefix(r.URL.Path, "/v1/progress/"):
			_, _ = io.WriteString(w, `{"reading_archive":true,"percent":40}`)
		case r.URL.Path == "/v1/counts" && r.URL.Query().Get("archive") == "include":
			<-r.Context().Done()
			noteClosed()
		default:
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(slowArchive.Close)
	c.url = slowArchive.URL

	b := signedIn(c, c.tokens[0], "/")
	b.see(".work", "some were not searched")
	b.click(".search-archive")
	b.see(".work", "Searching the archive")
	b.await(`document.querySelector('.notice progress').value === 40`)
	b.click(".notice .cancel")
	<-closed
	b.see(".work", "Search the archive too")
	b.lacks(".notice progress")
}
