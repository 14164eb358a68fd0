// The lists of runs and of workers.

import { LiveUpdates } from "../ui/live-updates.js";

new LiveUpdates({ interval: () => 5000 });
