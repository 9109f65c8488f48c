// Package viewer embeds the web pages that a collector serves. The files are the same for everyone
// and hold no data: their scripts fetch all that they show from the API.
package viewer

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"sync"
)

//go:embed index.html assets
var files embed.FS

// policy is the Content-Security-Policy. It allows only the viewer's own files, and leaves no way
// to turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// mediaTypes stands in for package mime, whose table differs from one machine to the next.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Patterns returns the routes of the viewer, as [http.ServeMux] takes them.
func Patterns() []string {
	return []string{"GET /{$}", "GET /integrity", "GET /assets/{file}", "GET /assets/{version}/{file}"}
}

// assetVersion is a hash of all the assets. It is part of their URLs, so a browser can cache them
// for good and need not revalidate each one before the page starts.
var assetVersion = sync.OnceValue(func() string {
	hash := sha256.New()
	names, _ := fs.Glob(files, "assets/*") // embedded files cannot fail
	for _, name := range names {
		content, _ := files.ReadFile(name)
		fmt.Fprintln(hash, name, len(content))
		hash.Write(content)
	}
	return hex.EncodeToString(hash.Sum(nil)[:8])
})

// Open returns the file for a request that meets one of [Patterns], and sets
// its headers. If there is no such file, it returns nil.
func Open(header http.Header, r *http.Request) []byte {
	name, caching := "index.html", "no-cache"
	if file := r.PathValue("file"); file != "" {
		name = "assets/" + file
	}
	if r.PathValue("version") == assetVersion() {
		caching = "max-age=31536000, immutable"
	}
	content, err := files.ReadFile(name)
	if err != nil {
		return nil
	}
	if name == "index.html" {
		content = bytes.ReplaceAll(content, []byte(`"assets/`), []byte(`"assets/`+assetVersion()+"/"))
	}
	digest := sha256.Sum256(content)
	header.Set("Content-Type", mediaTypes[path.Ext(name)])
	header.Set("ETag", fmt.Sprintf(`"%x"`, digest[:12]))
	header.Set("Cache-Control", caching)
	header.Set("Content-Security-Policy", policy)
	header.Set("Referrer-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	return content
}
