package server

import (
	"net/http"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/viewer"
)

// getPage serves the viewer's files. It needs no credential, so that a link opens from
// anywhere. The page itself then asks for one.
func getPage(x *exchange) error {
	header := x.w.Header()
	content := viewer.Open(header, x.r)
	if content == nil {
		return notFoundf("the viewer has no such file")
	}
	x.status = http.StatusOK
	if x.r.Header.Get("If-None-Match") == header.Get("ETag") {
		x.status, content = http.StatusNotModified, nil
	}
	x.w.WriteHeader(x.status)
	if content == nil {
		return nil
	}
	_, err := x.Write(content)
	return err
}
