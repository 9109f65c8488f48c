package formats

import (
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

var vault = system{
	name:      "vault",
	actionKey: "request.operation",
	detect: func(o object) bool {
		kind := strings.ToLower(o.text("type"))
		return (kind == "request" || kind == "response") && o.get("request", "operation") != nil
	},
	read: readVault,
}

func readVault(o object, e *imported) {
	request, auth := split(o.get("request")), split(o.get("auth"))
	if id := request.text("id"); id != "" {
		e.ID, e.CorrelationID = join(":", id, o.text("type")), id
	}
	e.rawTime = o.get("time")
	e.Action = request.text("operation")
	e.Principal = firstName(auth.text("display_name"), o.text("response", "auth", "display_name"), vaultLoginName(request))
	e.Tenant = strings.TrimSuffix(request.text("namespace", "path"), "/")
	e.Resource = request.text("path")
	e.ResourceKind = request.text("mount_type")
	e.RemoteAddr = request.text("remote_address")
	e.Policy = vaultPolicy(split(auth.get("policy_results")))

	// The error is free text that may quote the request, so it is no reason.
	switch failure := o.first("error"); {
	case failure != nil && (e.Policy.Decision == "deny" || saysPermissionDenied(failure.Text())):
		e.Outcome, e.Reason = record.Denied, "permission_denied"
	case failure != nil:
		e.Outcome = record.Failure
	case strings.EqualFold(o.text("type"), "response"):
		e.Outcome, e.Reason = vaultResponseOutcome(request, o.get("response"))
	}
}

// saysPermissionDenied looks at the end of each line, so that a quoted path does not count.
func saysPermissionDenied(message string) bool {
	for line := range strings.Lines(strings.ToLower(message)) {
		if strings.HasSuffix(strings.TrimSpace(line), "permission denied") {
			return true
		}
	}
	return false
}

// vaultResponseOutcome judges a response that has no error beside it. The log holds no HTTP
// status, so this follows how Vault derives one from a response. Strings are hashed, so only
// keys, numbers and booleans can be read.
func vaultResponseOutcome(request object, raw jsonx.Value) (_ record.Outcome, reason string) {
	response := split(raw)
	data := split(response.get("data"))
	operation, mount := strings.ToLower(request.text("operation")), request.text("mount_type")
	_, _, login := vaultLogin(request)
	empty := len(data) == 0 && response.first("auth", "secret", "wrap_info", "redirect", "warnings") == nil
	switch {
	case data.has("error") && (len(data) == 1 || len(data) == 2 && data.has("data")):
		return record.Failure, ""
	case data.has("error") && mount != "kv": // in kv, it is one of a secret's own keys
		return record.Unknown, ""
	case data.has("http_status_code"):
		outcome := statusOutcome(integer(data.get("http_status_code")))
		if outcome == record.Success && request.get("data", "partial_failure_response_code") != nil {
			return record.Unknown, "some_items_failed" // the caller chose that status
		}
		return outcome, ""
	case (mount == "transit" || mount == "totp") && data.text("valid") == "false":
		return record.Failure, "not_valid"
	case mount == "transit" && hasFailedItem(data.get("batch_results")):
		return record.Unknown, "some_items_failed"
	case response.has("wrap_info"):
		return record.Success, ""
	case login && response.get("auth", "client_token") == nil: // as when a second factor is still due
		return record.Unknown, ""
	case empty && (operation == "list" || operation == "read" && raw == nil):
		return record.Failure, "not_found"
	case empty && (operation == "read" || operation == "patch"):
		return record.Unknown, "" // some versions log "not found" this way too
	}
	return record.Success, ""
}

func hasFailedItem(results jsonx.Value) bool {
	for _, result := range results.Elements() {
		if !isEmpty(child(result, "error")) || text(child(result, "valid")) == "false" {
			return true
		}
	}
	return false
}

// vaultLogin takes apart a path of the form auth/<mount>/login or auth/<mount>/login/<user>.
func vaultLogin(request object) (mount, user string, isLogin bool) {
	path, isAuth := strings.CutPrefix(request.text("path"), "auth/")
	mount, user, isLogin = strings.Cut(path+"/", "/login/")
	// The mount point, which begins with the namespace, tells a login from a role named login.
	point := request.text("mount_point")
	return mount, strings.TrimSuffix(user, "/"), isAuth && isLogin && (point == "" || strings.HasSuffix(point, "auth/"+mount+"/"))
}

// vaultLoginName returns the display name that a login asks for, so that one search
// finds a person's failed logins together with the others.
func vaultLoginName(request object) string {
	mount, user, isLogin := vaultLogin(request)
	if !isLogin || isPlaceholder(user) || !slices.Contains([]string{"userpass", "ldap", "okta", "radius"}, request.text("mount_type")) {
		return ""
	}
	return strings.ReplaceAll(mount, "/", "-") + "-" + user
}

func vaultPolicy(results object) (p record.Policy) {
	switch results.text("allowed") {
	case "true":
		p.Decision = "allow"
	case "false":
		p.Decision = "deny"
	}
	for _, granting := range results.get("granting_policies").Elements() {
		if name := text(child(granting, "name")); name != "" && len(p.Matches) < maxCopiedElements {
			p.Matches = append(p.Matches, record.Match{ID: name, Effect: "allow"})
		}
	}
	return p
}
