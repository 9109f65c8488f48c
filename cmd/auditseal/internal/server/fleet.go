package server

import (
	"cmp"
	"net/http"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/search"
)

// logs returns the node's own log, its predecessors and its mirrors, as the caller may search them.
func (x *exchange) logs() search.Logs {
	logs, err := x.Log.Logs()
	if err != nil {
		x.Log.Logger().Warn("auditseal: cannot list the mirrors", "error", err)
	}
	return logs.As(x.source())
}

// namedLog returns the log that the parameter log names, or else the node's own.
func (x *exchange) namedLog() (search.Source, error) {
	log, held := x.logs().Named(cmp.Or(x.query.Get("log"), x.Log.ID()))
	if !held {
		return log, notFoundf("this server does not hold that log")
	}
	return log, nil
}

type caveat = search.Caveat

// caveats says what a search may have missed. Only a caller for all tenants is told the causes.
func (x *exchange) caveats(r search.Request) []caveat {
	all := x.Log.FleetStatus().Caveats(x.logs(), "", r)
	for i, c := range all {
		all[i].Cause = ""
		if c.Cause != "" && x.caller.Tenant == authz.AllTenants {
			all[i].Message += ": " + c.Cause
		}
	}
	return all
}

// serveWitness lets the other nodes have their checkpoints cosigned. Their signatures are their credentials.
func serveWitness(x *exchange) error {
	witness, _ := x.Fleet.Witness()
	if witness == nil {
		return notFoundf("this server is not a witness")
	}
	x.status = http.StatusOK
	http.StripPrefix("/witness", witness).ServeHTTP(x.w, x.r)
	return nil
}
