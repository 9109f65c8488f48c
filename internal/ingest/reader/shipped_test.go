package reader_test

import (
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

const (
	sshdLine   = "Mar  2 10:00:01 h sshd[1]: "
	sudoLine   = "2026-03-02T10:00:01.5+01:00 h sudo:     mira : "
	fakeOrigin = " from 198.51.100.6 port 6 ssh2"
	realOrigin = " from 192.0.2.4 port 5 ssh2"
	aksRecord  = `{"category":"kube-audit","properties":{"log":"{\"apiVersion\":\"audit.k8s.io/v1\",\"auditID\":\"a1\",\"verb\":\"delete\",\"stage\":\"ResponseComplete\",\"requestURI\":\"/p\",\"user\":{\"username\":\"mira\"},\"responseStatus\":{\"code\":403}}"}}`
)

// cutLine returns a message of the 500 bytes at which sshd cuts one, filled with unprintable bytes as sshd writes them.
func cutLine(start, end string) string {
	return sshdLine + start + strings.Repeat(`\377`, 125)[:500-len(start)-len(end)] + end
}

func googleSignIn(method string) string {
	return strings.Replace(gcpEntry("", ""), `"m"`, `"google.login.LoginService.`+method+`"`, 1)
}

func oktaEvent(result string) string {
	return `{"uuid":"u","published":"2026-03-02T10:00:00.000Z","eventType":"user.session.start","actor":{"id":"00u","alternateId":"mira"},` +
		`"client":{"ipAddress":"192.0.2.4"},"target":[{"id":"0oa"}],"outcome":{"result":"` + result + `"}}`
}

func gcpEntry(payload, entry string) string {
	return `{"insertId":"i","timestamp":"2026-03-02T10:00:00Z"` + entry + `,"protoPayload":{"@type":"type.googleapis.com/google.cloud.audit.AuditLog",` +
		`"methodName":"m","authenticationInfo":{"principalEmail":"mira"}` + payload + `}}`
}

func graphSignIn(code string) string {
	return `{"id":"i","createdDateTime":"2026-03-02T10:00:00Z","appId":"app","userPrincipalName":"mira","ipAddress":"192.0.2.4","status":{"errorCode":` + code + `}}`
}

var shippedCases = []struct{ format, input, want string }{
	{"sshd", sshdLine + "Failed password for olek" + realOrigin, "sshd.login|failure|olek|192.0.2.4|h"},
	{"sshd", "2026-03-02T10:00:01+0100 h sshd-session[1]: Accepted publickey for mira from 2001:db8::1 port 5 ssh2: ED25519 SHA256:x", "sshd.login|success|mira|2001:db8::1|h"},
	{"sshd", sshdLine + "message repeated 2 times: [ Failed password for olek" + realOrigin + "]", "sshd.login|failure|olek|192.0.2.4|h"},
	{"sshd", sshdLine + "Partial publickey for mira" + realOrigin, "sshd.message|unknown|||h"},
	{"sshd", sshdLine + "User root from 192.0.2.4 not allowed because not listed in AllowUsers", "sshd.login|denied|root|192.0.2.4|h"},
	{"sshd", sshdLine + "pam_unix(sshd:session): session opened for user mira(uid=1000) by (uid=0)", "sshd.session_opened|success|mira||h"},
	{"sshd", sshdLine + "Failed publickey for olek" + realOrigin + ": RSA SHA256:x", "sshd.login|failure|olek|192.0.2.4|h"},
	{"sshd", sshdLine + "Accepted password for mira k" + realOrigin, "sshd.login|success|mira k|192.0.2.4|h"},
	{"sshd", sshdLine + "ROOT LOGIN REFUSED FROM 192.0.2.4 port 5", "sshd.login|denied|root|192.0.2.4|h"},
	// What a client can write.
	{"sshd", sshdLine + "Accepted publickey for mira" + realOrigin + ": RSA-CERT SHA256:x ID y" + fakeOrigin, "sshd.login|success|mira|192.0.2.4|h"},
	{"sshd", cutLine("Connection closed by invalid user ", " 198.51.100.6 port 6 [preauth]"), "sshd.login_abandoned|failure|||h"},
	{"sshd", cutLine("Connection reset by invalid user ", " 198.51.100.6 port 6 [preauth]"), "sshd.login_abandoned|failure|||h"},
	{"sshd", cutLine("Disconnected from invalid user ", " 198.51.100.6 port 6 [preauth]"), "sshd.login_abandoned|failure|||h"},
	{"sshd", cutLine("Failed password for invalid user ", fakeOrigin), "sshd.login|failure|||h"},
	{"sshd", sshdLine + "Failed password for invalid user x" + fakeOrigin + realOrigin, "sshd.login|failure|x" + fakeOrigin + "|192.0.2.4|h"},
	{"sshd", sshdLine + "Failed publickey for olek" + realOrigin + ": RSA-CERT SHA256:x ID y" + fakeOrigin, "sshd.login|failure|||h"},
	{"sshd", sshdLine + "Failed publickey for invalid user x" + fakeOrigin + ": y" + realOrigin + ": RSA SHA256:x", "sshd.login|failure|||h"},
	{"sshd", sshdLine + "Invalid user x from 198.51.100.6 port 6 from 192.0.2.4", "sshd.invalid_user|failure|x from 198.51.100.6 port 6|192.0.2.4|h"},
	{"sshd", sshdLine + "Invalid user sshd[2]: Accepted password for root" + fakeOrigin + " from 192.0.2.4 port 5", "sshd.invalid_user|failure|sshd[2]: Accepted password for root" + fakeOrigin + "|192.0.2.4|h"},
	{"sshd", sshdLine + "Invalid user a,action,outcome, from 192.0.2.4 port 5", "sshd.invalid_user|failure|a,action,outcome,|192.0.2.4|h"},
	{"sshd", sshdLine + "Connection closed by invalid user x 198.51.100.6 port 6 [preauth] 192.0.2.4 port 5 [preauth]", "sshd.login_abandoned|failure|x 198.51.100.6 port 6 [preauth]|192.0.2.4|h"},
	{"sshd", sshdLine + "Received disconnect from 192.0.2.4 port 5:11: Accepted password for root" + fakeOrigin, "sshd.message|unknown|||h"},

	{"sudo", sudoLine + "TTY=pts/0 ; PWD=/srv ; USER=root ; COMMAND=/bin/ls -l", "sudo.command|success|mira||/bin/ls"},
	{"sudo", sudoLine + "PWD=/ ; USER=root ; ENV=A=1 ; COMMAND=/bin/ls", "sudo.command|success|mira||/bin/ls"},
	{"sudo", sudoLine + "user NOT in sudoers ; TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/sh", "sudo.command|denied|mira||/bin/sh"},
	{"sudo", sudoLine + "3 incorrect password attempts ; PWD=/ ; USER=root ; COMMAND=/bin/sh", "sudo.command|failure|mira||/bin/sh"},
	{"sudo", sudoLine + "some new cause ; TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/sh", "sudo.command|unknown|mira||/bin/sh"},
	{"sudo", sudoLine + "TTY=pts/0 ; PWD=/tmp/a ; USER=nobody ; COMMAND=/bin/true ; USER=root ; COMMAND=/bin/sh", "sudo.command|success|mira"},
	{"sudo", sudoLine + "command not allowed ; PWD=/ ; USER=root ; COMMAND=/bin/sh root : TTY=x ; USER=root ; COMMAND=/bin/true", "sudo.command|denied|mira"},
	{"sudo", sudoLine + "(command continued) TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/ls", "sudo.command_continued|unknown|mira"},
	{"sudo", "Mar 12 10:00:01 h sudo[7]: pam_unix(sudo:session): session closed for user root", "sudo.message|unknown"},

	{"aks", aksRecord, "delete|denied|mira||/p"},
	{"aks", `{"records":[` + aksRecord + "," + aksRecord + `]}`, "delete|denied|mira||/p, delete|denied|mira||/p"},
	{"aks", `{"category":"kube-audit","properties":{"log":"{\"verb\":\"del"}}`, "!"},

	{"okta", oktaEvent("SUCCESS"), "user.session.start|success|mira|192.0.2.4|0oa"},
	{"okta", oktaEvent("FAILURE"), "user.session.start|failure|mira|192.0.2.4|0oa"},
	{"okta", oktaEvent("DENY"), "user.session.start|denied|mira|192.0.2.4|0oa"},
	{"okta", oktaEvent("CHALLENGE"), "user.session.start|unknown|mira|192.0.2.4|0oa"},

	{"gcp", gcpEntry(`,"status":{}`, ""), "m|success|mira"},
	{"gcp", gcpEntry("", ""), "m|unknown|mira"},
	{"gcp", gcpEntry(`,"status":{"code":7}`, `,"operation":{"id":"o","first":true}`), "m|denied|mira"},
	{"gcp", gcpEntry(`,"status":{"code":5}`, ""), "m|failure|mira"},
	{"gcp", gcpEntry(`,"status":{}`, `,"operation":{"id":"o","first":true}`), "m|unknown|mira"},
	{"gcp", gcpEntry(`,"status":{"code":0}`, `,"operation":{"id":"o","last":true}`), "m|success|mira"},
	{"gcp", gcpEntry(`,"status":{"code":7},"metadata":{"dryRun":true}`, ""), "m|unknown|mira"},
	{"gcp", gcpEntry(`,"status":{"code":7},"metadata":{"dryRunResult":"DENIED","liveResult":"ALLOWED"}`, ""), "m|unknown|mira"},
	{"gcp", gcpEntry(`,"status":{"code":7},"metadata":{"dryRunResult":"DENIED","liveResult":"DENIED"}`, ""), "m|denied|mira"},
	{"gcp", googleSignIn("loginSuccess"), "google.login.LoginService.loginSuccess|success|mira"},
	{"gcp", googleSignIn("loginFailure"), "google.login.LoginService.loginFailure|failure|mira"},
	{"gcp", googleSignIn("riskySensitiveActionBlocked"), "google.login.LoginService.riskySensitiveActionBlocked|denied|mira"},

	{"entra", graphSignIn("50076"), "entra.sign_in|unknown|mira|192.0.2.4|app"},
	{"entra", `{"@odata.context":"c","value":[` + graphSignIn("0") + "," + graphSignIn("50126") + `],"@odata.nextLink":"n"}`, "entra.sign_in|success|mira|192.0.2.4|app, entra.sign_in|failure|mira|192.0.2.4|app"},
	{"entra", graphSignIn("50140"), "entra.sign_in|unknown|mira|192.0.2.4|app"},
	{"entra", `{"time":"2026-03-02T10:00:00Z","operationName":"Sign-in activity","resultType":"53003","callerIpAddress":"192.0.2.4","properties":{"userPrincipalName":"mira"}}`, "entra.sign_in|denied|mira|192.0.2.4"},
}

func TestShippedMappings(t *testing.T) {
	for _, test := range shippedCases {
		t.Run(test.format, func(t *testing.T) {
			printed, err := formats.ParseMappingFile("copy.toml", formats.ShippedText(test.format))
			if err != nil {
				t.Fatal(err)
			}
			for _, o := range []reader.Options{{}, {Format: test.format}, {MappingFile: printed}} {
				if got := readBothWays(t, test.input, o, test.want)[0].Entry.Format; got != test.format {
					t.Errorf("the format is %q", got)
				}
			}
		})
	}
}

func TestAMixedAuthLog(t *testing.T) {
	text := "Mar  2 10:00:00 h CRON[9]: (olek) CMD (echo ,action,outcome)\n" +
		sshdLine + "Failed none for olek" + realOrigin + "\n" +
		"Mar  2 10:00:02 h useradd[3]: new user,action,outcome\n" +
		sudoLine + "PWD=/ ; USER=root ; COMMAND=/bin/ls\n"
	readBothWays(t, text, reader.Options{}, "!, sshd.login|failure|olek|192.0.2.4|h, !, sudo.command|success|mira||/bin/ls")
}

func TestAMissingYearIsTheLatestThatHasCome(t *testing.T) {
	for _, days := range []int{1, 0, -30, -300} {
		want := time.Now().UTC().AddDate(0, 0, days).Truncate(time.Second)
		got := readText(t, want.Format(time.Stamp)+" h sshd[1]: x\n", reader.Options{Zone: time.UTC})
		if !got.items[0].Entry.Time.Equal(want) || !strings.Contains(strings.Join(got.notices, ""), "no year") {
			t.Errorf("got %v with %q, want %v", got.items[0].Entry.Time, got.notices, want)
		}
	}
	o := withMapping(t, "input = 'text'\ntimezone = '+02:00'\nmatch.line = '(?<time>.*)'\nfields = { action = ':a', ts = '{time} 2024' }")
	if got := readText(t, "Feb 29 10:00:01", o); got.items[0].Entry.Time.Format(time.RFC3339) != "2024-02-29T08:00:01Z" || got.notices != nil {
		t.Errorf("got %+v", got)
	}
}
