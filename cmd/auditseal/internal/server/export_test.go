package server

// Parameters returns each route's pattern with its query parameters, or with nil if it takes any.
func Parameters() map[string][]string {
	all := map[string][]string{}
	for _, route := range new(Server).routes() {
		all[route.pattern] = append([]string{}, route.parameters...)
		if route.anyParameters {
			all[route.pattern] = nil
		}
	}
	return all
}
