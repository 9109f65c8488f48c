// Package httpclient is the HTTP client of the sinks.
//
// It follows no redirect, keeps credentials out of errors, and maps HTTP statuses to the
// errors of package sink.
package httpclient

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/sink/internal/mask"
)

// An Endpoint is a checked address, and what goes with every request to it.
type Endpoint struct {
	URL     *url.URL // without user information, which is in Header
	Header  http.Header
	TLS     *tls.Config
	Secrets mask.Secrets
}

var (
	headerName = lazy.Regexp(`^[A-Za-z0-9_.-]+$`)
	headerText = lazy.Regexp(`^[ -~]*$`)
	ownHeaders = []string{"Accept-Encoding", "Connection", "Content-Encoding", "Content-Length", "Host", "Transfer-Encoding"}
)

// NewEndpoint checks a sink's settings. An address without a path gets defaultPath.
func NewEndpoint(address, defaultPath string, header http.Header, tlsConfig *tls.Config) (*Endpoint, error) {
	u, err := mask.ParseURL(address, "https", "http")
	if err != nil {
		return nil, err
	}
	if tlsConfig != nil && u.Scheme != "https" {
		return nil, errors.New("tls is set, so url must start with https://")
	}
	e := &Endpoint{URL: u, Header: http.Header{}, TLS: tlsConfig.Clone(), Secrets: mask.InURL(u)}
	if u.Path == "" || u.Path == "/" {
		u.Path = defaultPath
	}
	for name, values := range header {
		if err := e.SetHeader(name, strings.Join(values, ", ")); err != nil {
			return nil, err
		}
	}
	if user := u.User; user != nil {
		u.User = nil
		password, _ := user.Password()
		err = e.SetHeader("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	return e, err
}

// SetHeader adds a header, whose value is taken for a credential.
func (e *Endpoint) SetHeader(name, value string) error {
	name = http.CanonicalHeaderKey(name)
	switch {
	case !headerName().MatchString(name):
		return errors.New("headers: a name is made of letters, digits, dots, - and _")
	case slices.Contains(ownHeaders, name):
		return fmt.Errorf("headers: the sink sets %s itself", name)
	case !headerText().MatchString(value):
		return fmt.Errorf("the value for the header %s must be printable ASCII on one line", name)
	case e.Header[name] != nil:
		return fmt.Errorf("the header %s is given twice; keep one of the token, the header and the user in url", name)
	}
	e.Header.Set(name, value)
	e.Secrets = append(e.Secrets, value)
	if scheme, credential, ok := strings.Cut(value, " "); ok {
		e.Secrets = append(e.Secrets, credential)
		if pair, err := base64.StdEncoding.DecodeString(credential); err == nil && strings.EqualFold(scheme, "Basic") {
			e.Secrets = append(e.Secrets, strings.SplitN(string(pair), ":", 2)...)
		}
	}
	return nil
}
