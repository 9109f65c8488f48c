// Package natslogin turns credentials into options of the NATS client.
//
// The NATS sink and the fleet share it.
package natslogin

import (
	"errors"
	"strings"

	client "github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
)

// A Login is one way of signing in, or none.
type Login struct {
	Credentials    []byte // the content of a .creds file
	Token          string
	User, Password string
}

// Options returns the client's options. inURL says that an address has a user of its own.
func (l *Login) Options(inURL bool) (logins []client.Option, err error) {
	if len(l.Credentials) > 0 {
		claims, _ := nkeys.ParseDecoratedJWT(l.Credentials) // gives back whatever it cannot parse
		key, err := nkeys.ParseDecoratedUserNKey(l.Credentials)
		if err != nil || !strings.HasPrefix(claims, "eyJ") {
			return nil, errors.New(`credentials must be the content of a .creds file, with a user's JWT and seed; name a file as { file = "path" }`)
		}
		logins = append(logins, client.UserJWT(func() (string, error) { return claims, nil }, key.Sign))
	}
	if l.Token != "" {
		logins = append(logins, client.Token(l.Token))
	}
	if (l.User == "") != (l.Password == "") {
		return nil, errors.New("user and password go together")
	}
	if l.User != "" {
		logins = append(logins, client.UserInfo(l.User, l.Password))
	}
	if len(logins) > 1 || len(logins) == 1 && inURL {
		return nil, errors.New("give only one of credentials, token, user, and a user in url")
	}
	return logins, nil
}
