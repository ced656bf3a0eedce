package fault

// The remedies of the server and its tokens.
const (
	RevokeToken Remedy = "choose another name, or revoke that token"
	ListTokens  Remedy = "list the tokens"
	UseTLS      Remedy = "use TLS, or opt out of it"
)
