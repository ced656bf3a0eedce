package cli

import "strings"

// Address returns a URL without its user and options, which may hold secrets. For a file it returns "".
func Address(location string) string {
	scheme, rest, isURL := strings.Cut(location, "://")
	if !isURL {
		return ""
	}
	rest, _, _ = strings.Cut(rest, "?")
	return strings.ToLower(scheme) + "://" + rest[strings.LastIndex(rest, "@")+1:]
}
