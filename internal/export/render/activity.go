package render

import (
	"slices"
	"strings"
	"unicode"
)

// An activity is OCSF's name for what was done, within its class.
type activity struct {
	id   int
	name string
}

var (
	logon  = activity{1, "Logon"}
	logoff = activity{2, "Logoff"}
)

// otherActivity is named by the source, as OCSF asks.
const otherActivity = 99

// activityOf goes by the last verb that it knows in an action, so that
// login.policy.update is an update and user.login.failed is a logon.
func activityOf(action string) activity {
	words := wordsOf(action)
	for at, word := range slices.Backward(words) {
		switch word {
		case "login", "logon", "signin", "authenticate":
			return logon
		case "logout", "logoff", "signout":
			return logoff
		case "success", "succeeded", "failure", "failed":
			if at > 0 && slices.Contains([]string{"auth", "authn", "authentication"}, words[at-1]) {
				return logon
			}
		case "create", "created", "add", "added", "insert", "issue", "issued":
			return activity{1, "Create"}
		case "read", "get", "list", "view", "viewed", "describe", "watch", "query", "search", "export", "exported", "download":
			return activity{2, "Read"}
		case "update", "updated", "patch", "put", "modify", "edit", "change", "changed", "write", "rotate", "rotated":
			return activity{3, "Update"}
		case "delete", "deleted", "remove", "removed", "revoke", "revoked", "destroy", "erase", "erased", "pruned":
			return activity{4, "Delete"}
		}
	}
	return activity{otherActivity, action}
}

// wordsOf splits an action into lower-case words. A part in camel case has its
// verb first, as in iam.CreateLoginProfile, so its words come in reverse.
func wordsOf(action string) (words []string) {
	for part := range strings.FieldsFuncSeq(action, func(r rune) bool { return !unicode.IsLetter(r) }) {
		end := len(part)
		for at := end - 1; at >= 0; at-- {
			if at == 0 || 'A' <= part[at] && part[at] <= 'Z' && 'a' <= part[at-1] && part[at-1] <= 'z' {
				words, end = append(words, strings.ToLower(part[at:end])), at
			}
		}
	}
	return words
}
