package alert

import "time"

// The built-in rules that stand for a condition. See [Watcher.Raise].
const (
	LogDamaged       = "log-damaged"
	IndexDamaged     = "index-damaged"
	SenderUnverified = "sender-unverified"
	WitnessConflict  = "witness-conflict"
	ArchiveConflict  = "archive-conflict"
	BackupFailing    = "backup-failing"
	MirrorBroken     = "mirror-broken"
	OldCopy          = "old-copy"
	SinkBehind       = "sink-behind"
)

func builtins() []Rule {
	// Stigmem's rows have no outcome, so where the name says what happened, any will do but a refusal.
	const notRefused = " outcome=success,unknown"
	signIns := func(more ...string) (all []string) {
		for _, failed := range []string{
			"action=login,*.login,*/login,*_login,*.signin,*.sign_in,signin.ConsoleLogin outcome=failure,denied",
			"action=auth.fail*,auth_fail*,*login.fail*,*login_fail*,*/login.deny,auditseal.auth.failed",
			"outcome=failure,denied format=vault resource=auth/*/login* detail.type=response",
		} {
			for _, term := range more {
				all = append(all, failed+" "+term)
			}
		}
		return all
	}
	return []Rule{
		{Name: "denial-spike", Match: []string{"outcome=denied"}, Count: 50, Window: time.Minute},
		// Strangers are told apart by their address, if the event has one.
		{Name: "failed-sign-ins-by-principal", Match: signIns("principal!=anonymous", "remote_addr!=*"), GroupBy: "principal", Count: 5, Window: 5 * time.Minute},
		{Name: "failed-sign-ins-by-address", Match: signIns("remote_addr=*"), GroupBy: "remote_addr", Count: 10, Window: 5 * time.Minute},
		{Name: "role-denied", GroupBy: "principal", Count: 1, Window: 10 * time.Minute, Match: []string{
			"action=*rbac_denied",
			"action=authz.check,auditseal.request.denied outcome=denied",
			"outcome=denied format=k8s policy.decision=forbid",
		}},
		{Name: "api-key-changed", GroupBy: "event_id", Count: 1, Window: time.Minute, Match: []string{
			"action=*apikey.create,*api_key.create,*apikey.revoke,*api_key.revoke,iam.CreateAccessKey,iam.DeleteAccessKey outcome=success",
			"action=*apikey.created,*apikey.revoked,*api_key*created,*api_key*revoked,auth_key_created,auth_key_revoked" + notRefused,
			"action=auditseal.token.revoked",
			"action=auditseal.token.created auth_source!=system", // which makes only the first
		}},
		// The log rotates its own key every day.
		{Name: "rotate-import-set", GroupBy: "resource", Count: 1, Window: time.Minute, Match: []string{
			"action=rotate,import,set,*.rotate,*.import,*.set,auditseal.rotation.requested outcome=success",
			"action=*.rotated,*_rotated action!=auditseal.key.rotated,imported.*" + notRefused,
		}},
		{Name: SinkBehind, Count: 1, Window: 5 * time.Minute},
		{Name: LogDamaged}, {Name: IndexDamaged}, {Name: SenderUnverified}, {Name: WitnessConflict}, {Name: ArchiveConflict},
		{Name: MirrorBroken}, {Name: OldCopy}, {Name: BackupFailing},
	}
}
