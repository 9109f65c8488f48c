package server

import (
	"errors"
	"net/http"
	"time"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/util/units"
)

// sendOutcome answers a request that applies to the whole fleet: 200 if every node has confirmed
// it, and otherwise 202.
func (x *exchange) sendOutcome(outcome control.OrderResult, err error) error {
	if err != nil {
		return err
	}
	outcome.OtherTenants = nil
	if len(outcome.Unconfirmed) == 0 {
		return sendJSON(x, http.StatusOK, outcome)
	}
	for i := range outcome.Unconfirmed {
		if x.caller.Tenant != authz.AllTenants {
			outcome.Unconfirmed[i].Problem = "ask the log's operator why"
		}
	}
	return sendJSON(x, http.StatusAccepted, outcome)
}

func getTokens(x *exchange) error {
	tokens, err := x.Log.Tokens()
	if err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, struct {
		Tokens []authz.Token `json:"tokens"`
	}{tokens.List()})
}

func postToken(x *exchange) error {
	body, err := readJSON[struct {
		Name        string `json:"name"`
		authz.Grant `json:",inline"`
		ExpiresIn   string `json:"expires_in"`
	}](x)
	if err != nil {
		return err
	}
	var lifetime time.Duration
	if body.ExpiresIn != "" {
		if lifetime, err = units.ParseDuration(body.ExpiresIn); err != nil || lifetime <= 0 {
			return invalidf("expires_in is a length of time, such as 12h or 90d")
		}
	}
	secret, token, err := x.Log.CreateToken(x.ctx, x.caller.Actor(), body.Name, body.Grant, lifetime)
	if err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, struct {
		authz.Token `json:",inline"`
		Secret      string `json:"token"`
	}{token, secret})
}

func deleteToken(x *exchange) error {
	token, err := x.Log.RevokeToken(x.ctx, x.caller.Actor(), x.r.PathValue("name"))
	if err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, token)
}

func postErasure(x *exchange) error {
	body, err := readJSON[struct {
		Principal string `json:"principal"`
		Tenant    string `json:"tenant"`
	}](x)
	if err != nil {
		return err
	}
	if body.Tenant == "" && x.caller.IsTenantBound() {
		body.Tenant = x.caller.Tenant
	}
	switch everyone := x.caller.Tenant == authz.AllTenants; {
	case body.Principal == "":
		return invalidf("principal is required")
	case !everyone && body.Tenant != x.caller.Tenant:
		return deniedf("this credential can erase people of its own tenant alone")
	case !everyone && x.Log.Source().Protected.ContainsMarker([]byte(body.Principal)):
		return deniedf("erasing by pseudonym needs a credential for all tenants")
	}
	outcome, err := x.Log.ApplyFleetWide(x.ctx, x.caller.Actor(), control.Order{Erase: &privacy.Subject{Tenant: body.Tenant, Name: body.Principal}})
	if _, held := errors.AsType[*control.RefusedError](err); held && x.caller.Tenant != authz.AllTenants {
		return failf(http.StatusConflict, "REFUSED", "nothing was erased; ask the log's operator why") // a hold's name could reveal another tenant's case
	}
	if x.caller.Tenant != authz.AllTenants {
		outcome.Left = outcome.Left.Within(x.caller.Tenant)
	}
	// Another spelling would tell who is behind a pseudonym.
	if len(outcome.Left.Spellings) > 0 && !x.caller.Has(authz.Reveal) && x.Log.Source().Protected.ContainsMarker([]byte(body.Principal)) {
		outcome.Left.Spellings = nil
		outcome.Left.Incomplete = append(outcome.Left.Incomplete, "there are other spellings of the name, which need the permission reveal")
	}
	return x.sendOutcome(outcome, err)
}

func postHold(x *exchange) error {
	body, err := readJSON[struct {
		Name          string `json:"name"`
		Reason        string `json:"reason"`
		Terms         string `json:"q"`
		Since         string `json:"since"`
		Until         string `json:"until"`
		RecordedSince string `json:"recorded_since"`
		RecordedUntil string `json:"recorded_until"`
	}](x)
	if err != nil {
		return err
	}
	request, err := x.confinedRequest([]string{body.Terms}, search.Bounds{Since: body.Since, Until: body.Until, RecordedSince: body.RecordedSince, RecordedUntil: body.RecordedUntil})
	if err != nil {
		return err
	}
	if err := request.Filter.Ambiguity(); err != nil {
		return invalidf("%v", err)
	}
	return x.sendOutcome(x.Log.ApplyFleetWide(x.ctx, x.caller.Actor(), control.PlaceOrder(body.Name, body.Reason, request)))
}

func deleteHold(x *exchange) error {
	return x.sendOutcome(x.Log.ApplyFleetWide(x.ctx, x.caller.Actor(), control.Order{Lift: x.r.PathValue("name"), Reason: x.query.Get("reason")}))
}

func postRotation(x *exchange) error {
	version, err := x.Log.RotateKey(x.ctx, x.caller.Actor())
	if err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, struct {
		Version int `json:"version"`
	}{version})
}
