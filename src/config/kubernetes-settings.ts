import { pattern, text, toggle, whole } from './setting.js';

export const KUBERNETES_SETTINGS = {
  kubeconfig: text('', 'For a controller outside the cluster. No other kubeconfig is ever read.'),
  namespace: text('', "The controller's namespace. Set by the chart."),
  ownerName: text('', "The name of the controller's Job. Set by the chart."),
  ownerUid: text('', "The UID of the controller's Job. Set by the chart."),
  podTemplate: text('', "A JSON file with the workers' pod template. Set by the chart."),
  parallelism: whole(4, 1, 'Worker pods at a time.'),
  maxTasks: whole(16, 1, 'The most indexes in one Job; each takes an even share of the work.'),
  retries: whole(3, 0, 'Retries of each index.'),
  startTimeoutSeconds: whole(300, 1, 'How long a Job may go without a pod that works or can start.'),
  deadlineSeconds: whole(21_600, 1, 'How long a Job of workers may take.'),
  apiOutageSeconds: whole(120, 1, 'How long the API server may be away.'),
  keepFailedJobs: toggle(false, "Leave a failed Job of workers for a day, with its pods' logs."),
  sidecarQuitUrls: pattern(
    /^http:\/\/[^\s,]+(,http:\/\/[^\s,]+)*$/,
    'http:// addresses with commas between them',
    text('', "Addresses that get a POST when the command ends, to end its pod's sidecars. Set by the chart.", {
      sensitive: true,
    }),
  ),
};
