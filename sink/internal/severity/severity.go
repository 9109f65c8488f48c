// Package severity ranks records alike for every sink that has levels.
package severity

import "github.com/auditseal/auditseal/record"

const warning, notice = 4, 5

// IsWarning reports whether an outcome is a warning. None is an error: a failed
// login is no fault of the service that reports it.
func IsWarning(outcome record.Outcome) bool {
	return outcome == record.Denied || outcome == record.Failure
}

// Of returns the syslog severity of an outcome.
func Of(outcome record.Outcome) int {
	if IsWarning(outcome) {
		return warning
	}
	return notice
}
