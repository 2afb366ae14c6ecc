// A child's end of the channel to the soak.
import { watchStalls } from './stalls.js';

/** Resolves when the news is with the kernel, and so would outlive this process. */
export function tellParent<News extends object>(news: News): Promise<unknown> {
  return new Promise((resolve) => process.send?.(news, resolve));
}

/** Says that this process is ready, answers questions, tells of its stalls, and ends with the soak. */
export function answerParent<Question>(answer: (question: Question) => unknown): void {
  const catchUp = watchStalls((stall) => void tellParent({ stall }));
  process.on('message', (question) => {
    catchUp();
    void tellParent({ reply: answer(question as Question) });
  });
  process.on('disconnect', () => process.exit(1));
  process.channel?.unref();
  void tellParent({ reply: 'ready' });
}
