package secrets

// All words here are in the form that [normalizeName] gives.

// secretWords end the names of secrets: db_password, X-Api-Key, sessionToken.
var secretWords = newSuffixSet(
	"password", "passwords", "passwd", "pwd", "passphrase", "passphrases", "passcode",
	"dbpass", "rootpass", "userpass", "sshpass", "storepass", "keypass", "requirepass", "rootpw", "bindpw",
	"secret", "secrets", "secretkey", "secretaccesskey",
	"token", "accesstokens", "refreshtokens", "sessiontokens", "apitokens", "jwt", "bearer",
	"apikey", "apikeys", "privatekey", "privatekeys", "privkey", "clientkeydata",
	"accountkey", "sharedaccesskey", "subscriptionkey", "presharedkey", "unsealkey", "unsealkeys", "encryptioncustomerkey",
	"sharedaccesssignature", "amzsignature", "googsignature",
	"clientassertion", "codeverifier", "samlassertion", "samlresponse",
	"recoverycode", "recoverycodes", "backupcodes", "securityanswer",
	"authorization", "cookie", "cookies",
)

// shortSecretWords count only as whole words: DB_PASS, but not bypass.
var shortSecretWords = newSuffixSet("pass", "pw", "psk")

// harmlessWords end like a secret's name, but grant nothing. They count as whole words.
var harmlessWords = newSuffixSet(
	// Paging.
	"nexttoken", "pagetoken", "nextpagetoken", "pagingtoken", "paginationtoken", "continuationtoken", "continuetoken",
	"nextcontinuationtoken", "startingtoken", "forwardtoken", "backwardtoken", "sequencetoken", "skiptoken", "deltatoken",
	"synctoken", "resumetoken",
	// Idempotency and optimistic locking.
	"idempotencytoken", "idempotencetoken", "clientrequesttoken", "creationtoken", "changetoken", "concurrencytoken",
	// The tag in sudoers, nginx's directives, and a ticket.
	"nopasswd", "proxypass", "fastcgipass", "boardingpass",
)

// qualifiers may follow a secret word and still mean the secret itself, as in
// password_confirmation. What only identifies one, as in token_type, is not here.
var qualifiers = newSuffixSet(
	"value", "values", "string", "binary", "bytes", "data", "text", "plain", "clear", "raw", "pem", "base", "b", "hex",
	"hash", "digest", "encrypted", "header", "again", "confirm", "confirmation", "repeat",
	"new", "old", "before", "after", "previous", "current",
)

// identifierWords end the names of the members that stay inside an object such as secret
// or authorization. They count as whole words.
var identifierWords = newSuffixSet(
	"id", "ids", "uid", "uuid", "arn", "name", "names", "username", "namespace", "ref", "path", "accessor", "fingerprint",
	"type", "kind", "version", "mode", "method", "provider", "engine", "algorithm", "description", "label", "labels",
	"scope", "scopes", "action", "actions", "role", "roles", "policy", "policies", "permission", "permissions", "resource",
	"issuer", "subject", "audience", "owner", "user", "principal", "by", "status", "decision", "reason",
	"at", "time", "date", "created", "updated", "expires", "expiresin", "expiry", "expiration", "ttl", "seconds", "duration", "length", "count",
)

// A role is what a member's name says about the members beside it.
type role uint8

const (
	noRole      role = iota
	fieldLabel       // names a field, whose value stands beside it: {"field":"password","to":…}
	looseLabel       // may do so, or may name the whole object: {"type":"password","value":…}
	labelled         // holds the value that a label names, or its old or new form
	fromOrTo         // does so in a change record, but elsewhere holds an address
	columnNames      // lists the names of the values in the arrays beside it
	rowValues        // holds such an array, or an array of them
)

func roleOf(word []byte) role {
	switch string(word) {
	case "field", "fieldname", "fieldpath", "column", "columnname", "col", "attribute", "attributename", "attr",
		"property", "propertyname", "param", "parameter", "parametername", "parameterkey", "setting", "settingname",
		"option", "optionname", "variable", "variablename", "headername", "key", "keyname":
		return fieldLabel
	case "name", "displayname", "type", "credentialtype", "path":
		return looseLabel
	case "val", "old", "new", "before", "after", "previous", "current", "default",
		"oldval", "newval", "valueold", "valuenew", "valuebefore", "valueafter", "valuestring",
		"fromstring", "tostring", "lhs", "rhs", "change", "changes", "diff":
		return labelled
	case "from", "to":
		return fromOrTo
	case "columns", "columnnames", "cols", "fields", "fieldnames", "keys", "keynames", "names", "headers":
		return columnNames
	case "row", "rows", "records", "data", "params", "parameters":
		return rowValues
	}
	if hasSuffix(word, "value") || hasSuffix(word, "values") {
		return labelled
	}
	return noRole
}

func (r role) isLabel() bool { return r == fieldLabel || r == looseLabel }

// isProse reports whether a word after a secret's name only talks about it, as
// in "invalid token: expired".
func isProse(word []byte) bool {
	for _, b := range word {
		if isDigit(b) {
			return false
		}
	}
	return isAnyOf(word,
		"token", "tokens", "secrets", "auth", "authentication", "authorization", "scheme", "header", "credential", "credentials", "realm",
		"error", "prefix", "expired", "invalid", "missing", "required", "revoked", "malformed", "unknown", "denied", "failed",
		"empty", "signature", "not", "no", "yes", "is", "too", "must", "bad", "wrong", "incorrect", "mismatch",
		"permission", "access", "unauthorized", "forbidden", "cannot", "unable", "unexpected", "context")
}
